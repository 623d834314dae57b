"""Tables of numbers: where their frames are, and the filter or the Python that gets them out.

Neither is offered unless every row of the sample fits it.
"""

import re
from typing import NamedTuple

import wfst
from wfst.cli.gate.sample import Sample
from wfst.formats.foreign_tables import MAX_TITLE_LINES, split_cells

TRAIN_IN_PYTHON = "hmm = wfst.train(wfst.Hmm.from_data(data, num_states), data).model"
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_MISSING = r"(NA|NaN|nan|#?N\/A|null|NULL|None)?"  # To pandas too. This is valid in awk.
_MIN_ROWS = 3
_MANY_ROWS = 20


class _Table(NamedTuple):
    separator: str  # A space stands for any blanks.
    decimal: str
    rows: list[list[str]]  # Those below the title and the header, unless blank.
    num_above: int  # Lines of title and header.
    header: list[str]
    has_index: bool  # Whether the first column is row names, without a heading.
    columns: list[int]  # Those of numbers, from 0, without the index.

    @property
    def caveat(self) -> str:
        """What to say if the header could as well be a row."""
        is_numeric = self.header and all(map(str.isdecimal, self.header))
        return "Its first line is taken for a header. " if is_numeric else ""


def table_problem(sample: Sample) -> str | None:
    """Return the problem with rows of numbers, unless they are what the command reads."""
    reading = sample.reading
    if all(word.lstrip("-").isdecimal() for word in sample.words) or sample.is_known():
        return None
    if sample.dimensions:
        return _vector_table_problem(sample, sample.dimensions)
    has_columns = len(sample.rows[-1]) > 1 and "," not in sample.texts[-1]
    if reading.kind in ("corpus", "list") and has_columns:
        return None  # These have columns of their own.
    if reading.chars and isinstance(sample.first_stage, wfst.Fst):
        return None  # A grammar may well rewrite numbers.
    problem = "this is a table of numbers, but its lines are read as text"
    if reading.kind != "sequences":
        return f"{problem}; give a file of text"
    if reading.model is not None:
        return f"{problem}; give a line of the model's symbols for each sequence"
    problem += ". If the numbers are symbols, put each sequence on a line, with spaces between. "
    if (table := _table_in(sample)) is None:
        return f"{problem}If they are measurements, give them as floats to Python's Hmm.from_data"
    return (
        f"{problem}{table.caveat}If they are measurements, with a frame in each row, train in "
        f'Python:\n  data = [{_pandas_call(sample, table)}.select_dtypes("number").astype(float)]\n'
        f"  {TRAIN_IN_PYTHON}"
    )


def columns_problem(sample: Sample) -> str | None:
    """Return the problem of a table's rows that pass for short sequences of single numbers."""
    table = _table_in(sample)
    if table is None or len(table.rows) < _MIN_ROWS or (width := len(table.rows[0])) < 2:
        return None
    if table.separator == "\t":
        is_table = width <= len(table.rows)
    else:
        times = [float(row[0]) for row in table.rows if re.fullmatch(_NUMBER, row[0])]
        is_rising = len(times) >= _MANY_ROWS // 2 and times == sorted(set(times))
        is_table = is_rising or (width == 2 and len(table.rows) >= _MANY_ROWS)
    if not is_table or table.separator not in "\t ":
        return None
    return (
        f"this seems to be a table of {width} columns, but each line is read as a sequence of "
        f"{width} frames. {table.caveat}For one sequence of the last column, "
        f"{sample.piped_through(_awk_filter(table, table.columns[-1:]))}"
    )


def _vector_table_problem(sample: Sample, dimensions: int) -> str | None:
    table, cell = _table_in(sample), f"({_NUMBER}|_|nan)"
    frame = f"_|{cell}(,{cell}){{{dimensions - 1}}}"
    if not (table and table.header) and all(re.fullmatch(frame, word) for word in sample.words):
        return None  # These are frames already.
    problem = "this is a table of numbers, but each line is read as a sequence. "
    if table and len(table.columns) == dimensions:
        has_quoted_separator = any(table.separator in cell for row in table.rows for cell in row)
        if not has_quoted_separator:
            cure = sample.piped_through(_awk_filter(table, table.columns))
            return f"{problem}{table.caveat}For one sequence with a frame for each row, {cure}"
    return (
        f"{problem}Keep just the model's {dimensions} of its columns, without a header, and put "
        "the rows on one line, with commas within them, spaces between and _ for a gap"
    )


def _table_in(sample: Sample) -> _Table | None:
    """Return the table, if some columns have only numbers and gaps below a few lines of title."""
    texts = [text for text in sample.texts if text.strip()] or [""]
    separator = next((each for each in "\t;,|" if each in texts[-1]), " ")
    if re.fullmatch(r"[^\W\d][^,]*", texts[0]) and all(
        re.fullmatch(r'"?(-?\d+(,\d+)?)?"?', text) for text in texts[1:]
    ):
        separator = ";"  # There is one heading, so any commas are decimal.
    rows = [
        [cell.strip(' "') for cell in split_cells(text, separator)] if text.strip() else []
        for text in sample.texts
    ]
    cells = "\n".join(cell for row in rows for cell in row)
    digits = re.findall(r"(?m)^[-+]?\d+,(\d+)$", cells)
    may_be_thousands = separator != ";" and all(len(each) == 3 for each in digits)
    decimal = "," if digits and not may_be_thousands else "."
    number = _NUMBER.replace(r"\.", re.escape(decimal))
    last_rows = [row for row in rows if row][-_MANY_ROWS:]
    width = len(last_rows[-1]) if last_rows else 0
    full = [row for row in last_rows[len(last_rows) > 1 :] if len(row) == width]
    columns = [k for k in range(width) if any(re.fullmatch(number, row[k]) for row in full)]

    def is_data(row: list[str]) -> bool:
        fits = (re.fullmatch(f"{number}|{_MISSING}", row[k]) for k in columns)
        return len(row) == width and all(fits)

    num_above = max((i for i, row in enumerate(rows, 1) if row and not is_data(row)), default=0)
    # pandas numbers the columns of an array, and gives its index no heading.
    names = list(map(str, range(width)))
    if not num_above and rows[0] in (names, ["", *names[:-1]]) and any(rows[0]):
        num_above = 1
    body = [row for row in rows[num_above:] if row]
    above = rows[num_above - 1] if num_above else []
    has_stray_row = any(row and is_data(row) for row in rows[: max(num_above - 1, 0)])
    if not body or num_above > MAX_TITLE_LINES or has_stray_row:
        return None
    lacks_heading = 0 < len(above) == width - 1 and all(row[0].isdecimal() for row in body)  # R.
    header = above if len(above) == width or lacks_heading else []
    has_index = lacks_heading or header[:1] == [""]
    columns = [k for k in columns if k or not has_index]
    table = _Table(separator, decimal, body, num_above, header, has_index, columns)
    return table if columns else None


def _pandas_call(sample: Sample, table: _Table) -> str:
    options = {  # Each has its value and its default.
        "sep": (r"\s+" if table.separator == " " and table.rows[0][1:] else table.separator, ","),
        "decimal": (table.decimal, "."),
        "skipinitialspace": (f"{table.separator} " in sample.texts[-1].strip(), False),
        "skiprows": (table.num_above - bool(table.header), 0),
        "header": (0 if table.header else None, 0),
        "index_col": (0 if table.has_index else None, None),
        "skip_blank_lines": (not _has_blank_gaps(table), True),
        "encoding": (sample.storage.encoding, "utf-8"),
        "compression": ("gzip" if sample.storage.is_gzipped else None, None),
    }
    if len(table.rows[0]) == 1 and table.decimal == ".":
        del options["sep"]
    given = (f", {name}={value!r}" for name, (value, usual) in options.items() if value != usual)
    return f"pandas.read_csv(path{''.join(given)})"


def _awk_filter(table: _Table, columns: list[int]) -> str:
    option = "" if table.separator == " " else f"-F'{table.separator}' ".replace("\t", r"\t")
    point = 'sub(/,/, ".", x); ' if table.decimal == "," else ""
    cell = f'function f(x) {{gsub(/[" ]/, "", x); {point}return x ~ /^{_MISSING}$/ ? "_" : x}}'
    condition = f"NR > {table.num_above}" + ("" if _has_blank_gaps(table) else " && NF")
    frame = ' "," '.join(f"f(${k + 1})" for k in columns)
    return f"""awk {option}'{cell} {condition} {{printf "%s ", {frame}}}'"""


def _has_blank_gaps(table: _Table) -> bool:
    """Say whether a blank line is a missing value, as Polars writes one in a single column."""
    return len(table.header) == len(table.rows[0]) == 1
