"""Text tables: OpenFst's symbol tables, and tab-separated string maps."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, count, filterfalse
from typing import Any, Literal, TypeAlias, cast

import numpy as np

from wfst.core.arrays import INF, LARGEST_ID, Floats, sums_by
from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, warn
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.symbols import (
    EPSILON_NAMES,
    Symbols,
    epsilon_name,
    names_and_labels,
    preferred_labels,
)
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.core.validation import WeightKind
from wfst.formats.foreign import open_expecting
from wfst.formats.text import Line, fits_one_field, open_text
from wfst.formats.unicode_nfc import nfc_renaming
from wfst.machines.builders.from_strings import string_map
from wfst.machines.fst import Fst

Units: TypeAlias = Literal["chars", "words"]
_Row: TypeAlias = tuple[Line, list[str]]  # A line and its fields.

_TITLE_ADVICE = "Begin a title or a comment with '# ', and put no tab in it"
_WEIGHTS_SETTING = re.compile(r"#[ \t]*weights[ \t]*:[ \t]*(probability|cost)[ \t]*", re.IGNORECASE)
_LOOSE_SETTING = re.compile(r"[ \t]*#\W*weights?\W+((are|is|as) )?prob", re.IGNORECASE)
_HEADING = re.compile(r"(input\toutput|source\ttarget)(\t(weight|cost|prob(ability)?))?", re.I)
# What tables call label 0 when they do mean no symbol. CTC's blank is epsilon in a graph.
_NO_SYMBOL = re.compile(r".*(eps|null|nil|none|empty|bla?n?k|pad).*|[\W_]*[0eεϵλ]?[\W_]*", re.I)
_PYNINI_COMMENT = re.compile(r"(?<!\\)#")
_PYNINI_PIECE = re.compile(r"\\([][\\nrt])|\[((?:\\.|[^][\\])*)\]|(.)", re.DOTALL)
_PYNINI_ESCAPE = re.compile(r"\\([][\\nrt])")
_C_INTEGER = re.compile(r"0[xX][0-9a-fA-F]+|(0[0-7]*)|[1-9][0-9]*")
_C_SPACES = " \t\n\v\f\r"
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t"}


def read_symbols(path: FilePath, *, encoding: str | None = None) -> Symbols:
    r"""Read a symbol table from a file of `symbol label` lines, as OpenFst writes them.

    Label 0 is epsilon, whatever its name.

    Parameters
    ----------
    path : str or path-like
        The file, gzipped or not, or "-" for standard input.
    encoding : str, optional
        The encoding of text that is neither UTF-8 nor UTF-16.

    Returns
    -------
    Symbols
        The table, with the file's labels.

    Raises
    ------
    FormatError
        If the file is empty, a line is malformed, or two lines disagree about a symbol or a label.

    Examples
    --------
    >>> with open("words.syms", "w") as file:
    ...     print("<eps> 0\ncat 1\ndog 7", file=file)
    >>> wfst.read_symbols("words.syms").label("dog")
    7
    """
    labels: dict[Any, int] = {}
    names: dict[int, str] = {}
    with open_expecting(path, encoding, "a symbol table") as source:
        for line in source.lines():
            if line.is_blank:
                continue
            name, label = _parse_symbol(line)
            if labels.setdefault(name, label) != label or names.setdefault(label, name) != name:
                raise line.error("an earlier line has this symbol or this label; keep one")
            if label and name in EPSILON_NAMES:
                raise line.error(f"{name} stands for epsilon, which must have label 0")
    if not labels:
        raise FormatError("the file is empty", source.name)
    if not _NO_SYMBOL.fullmatch(names.get(0, "")):
        warn(
            f"{source.name}: {names[0]!r} has label 0, so it is read as epsilon. If it is a "
            "symbol, number the symbols from 1; if not, name it <eps>"
        )
    if renaming := nfc_renaming(labels, source.name):
        labels = {renaming.get(name, name): label for name, label in labels.items()}
    return Symbols(labels)


def _parse_symbol(line: Line) -> tuple[str, int]:
    fields = split_words(line.text)
    if len(fields) != 2 and line.text.count("\t") == 1:  # The symbol may be, or have, a space.
        fields = [field.strip(" ") or " " for field in line.text.split("\t")]
    if (
        len(fields) != 2
        or not re.fullmatch("[0-9]{1,10}", fields[1])
        or int(fields[1]) > LARGEST_ID
    ):
        raise line.error(f"expected a symbol and its label, from 0 to {LARGEST_ID}")
    return fields[0], int(fields[1])


def symbol_lines(table: Symbols) -> Iterator[str]:
    """Yield the lines that `read_symbols` and OpenFst read."""
    for name, label in [(epsilon_name(table), 0), *names_and_labels(table)]:
        if not fits_one_field(str(name)):
            raise FormatError(f"a symbol table file cannot hold the symbol {name!r}")
        yield f"{name}\t{label}"


def read_string_map(
    path: FilePath,
    *,
    inputs: Units = "chars",
    outputs: Units = "chars",
    weights: WeightKind | None = None,
    encoding: str | None = None,
    dialect: Literal["wfst", "pynini"] = "wfst",
) -> Fst:
    r"""Return the `string_map` of a file of `input[<TAB>output[<TAB>weight]]` lines.

    An input without an output maps to itself. A comment begins with `# ` and has no tab.

    Parameters
    ----------
    path : str or path-like
        The file, gzipped or not, or "-" for standard input.
    inputs, outputs : {"chars", "words"}, default "chars"
        Whether the symbols of that column are its characters or its words.
    weights : {"probability", "cost"}, optional
        What the third column holds. By default it is costs, unless the file has the comment
        `# weights: probability`.
    encoding : str, optional
        The encoding of text that is neither UTF-8 nor UTF-16.
    dialect : {"wfst", "pynini"}, default "wfst"
        With "pynini", the file is read as by Pynini's `string_file`: `#` begins a comment anywhere,
        backslashes escape, `[name]` is one symbol, and spaces and accents stay as they are.

    Returns
    -------
    Fst
        The prefix tree of the entries.

    Raises
    ------
    FormatError
        If the file has no entries, or a line has over three columns or an illegal weight.

    Examples
    --------
    >>> with open("lexicon.tsv", "w") as file:
    ...     print("one\tW AH N\non\tAA N", file=file)
    >>> wfst.read_string_map("lexicon.tsv", outputs="words").decode("on").output
    ['AA', 'N']
    """
    check_choice("inputs", inputs, ("chars", "words"))
    check_choice("outputs", outputs, ("chars", "words"))
    check_choice("weights", weights, (None, "probability", "cost"))
    check_choice("dialect", dialect, ("wfst", "pynini"))
    if dialect == "pynini":
        return _read_pynini_map(path, inputs, outputs, weights or "cost", encoding)
    rows: list[_Row] = []
    comments: list[Line] = []
    stated = None
    with open_expecting(path, encoding, "a string map") as source:
        for line in source.lines():
            if setting := _WEIGHTS_SETTING.fullmatch(line.text):
                stated = stated or cast(WeightKind, setting[1].lower())
                if weights is None and stated != setting[1].lower():
                    warn(line.error(f"an earlier line set weights to {stated}; keep one"))
            elif line.is_table_comment:
                comments.append(line)
            elif not line.is_blank:
                rows.append((line, _split_entry(line)))
    weights = weights or stated
    if not rows:
        raise FormatError("the file has no entries", source.name)
    if all(re.fullmatch('".*"', field) for _, fields in rows for field in fields):  # A spreadsheet.
        rows = [(line, [f[1:-1].replace('""', '"') for f in fields]) for line, fields in rows]
    _warn_of_stray_lines(rows, source.name)
    kind = weights or ("cost" if any(len(fields) == 3 for _, fields in rows) else None)
    entries: list[tuple[Any, ...]] = []
    for line, fields in rows:
        read, written = fields[0], fields[1] if len(fields) > 1 else fields[0]
        entry: tuple[Any, ...] = (
            read if inputs == "chars" else split_words(read),
            written if outputs == "chars" else split_words(written),
        )
        if len(fields) == 3:
            entry = (*entry, parse_weight(line, fields[2], kind or "cost"))
        entries.append(entry)
    if weights is None and kind is not None:
        warn_of_loose_setting(comments)
        _warn_of_probabilities(entries, source.name)
    return string_map(entries, weights=kind)


def pynini_rows(
    path: FilePath, encoding: str | None = None, kind: WeightKind = "cost"
) -> Iterator[tuple[Line, str, str, float | None]]:
    r"""Yield the line, input, output and any weight of each entry that `pynini.string_file` reads.

    Only `\#` is unescaped: brackets and other escapes are left to whatever compiles the strings.
    A carriage return or a byte-order mark is text. Bytes that are not UTF-8 become surrogates.
    """
    with open_text(path, encoding) as source:
        texts = source.stream.read().decode(encoding or "utf-8", "surrogateescape").split("\n")
    for number, text in enumerate(texts, 1):
        line = Line(source.name, number, text)
        if "#" in text:
            if comment := _PYNINI_COMMENT.search(text):
                text = text[: comment.start()].rstrip(_C_SPACES)
            text = text.replace("\\#", "#")
        if not text:
            continue
        fields = text.split("\t")
        if len(fields) > 3:
            raise line.error("expected at most three columns: input, output and weight")
        weight = None
        if len(fields) == 3:
            field = re.split(f"[{_C_SPACES}]", fields.pop().lstrip(_C_SPACES))[0]
            if field.lower().startswith("0x"):
                with suppress(ValueError, OverflowError):
                    field = repr(float.fromhex(field))
            weight = parse_weight(line, field, kind)
        yield line, fields[0], fields[-1], weight


def _read_pynini_map(
    path: FilePath, inputs: Units, outputs: Units, kind: WeightKind, encoding: str | None
) -> Fst:
    rows = list(pynini_rows(path, encoding, kind))
    if not rows:
        return Fst()
    lines, read, written, weights = zip(*rows, strict=True)
    sides: list[list[Any]] = []
    tables = []
    for fields, units in (read, inputs), (written, outputs):
        texts = [_pynini_symbols(n.checked(), f, units) for n, f in zip(lines, fields, strict=True)]
        # Numbers stand in for the names, which `string_map` would put in one normal form.
        labels = preferred_labels(chain.from_iterable(texts))
        free = filterfalse(set(labels.values()).__contains__, count(1))
        labels = {name: label or next(free) for name, label in labels.items()}
        sides.append([[labels[name] for name in text] for text in texts])
        tables.append(Symbols(labels))
    if is_weighted := any(weight is not None for weight in weights):
        sides.append([float(kind == "probability") if w is None else w for w in weights])
    tree = string_map(zip(*sides, strict=True), weights=kind if is_weighted else None)
    return tree.with_symbols(*tables)


def _pynini_symbols(line: Line, field: str, units: Units) -> str | list[str]:
    """Split a column into words; or into characters and bracketed symbols, without escapes."""
    if units == "words":
        return split_words(field)
    if not any(special in field for special in "[]\\"):
        return field
    symbols = []
    for piece in _PYNINI_PIECE.finditer(field):
        escaped, bracketed, plain = piece.groups()
        if plain in ("[", "]"):
            raise line.error(f"{plain} has no partner; write \\{plain} for the character")
        if bracketed is None:
            symbols.append(plain or _ESCAPED.get(escaped, escaped))
            continue
        names = _PYNINI_ESCAPE.sub(lambda m: _ESCAPED.get(m[1], m[1]), bracketed).split(" ")
        if len(names) > 1 or not (number := _C_INTEGER.fullmatch(names[0])):
            symbols += [name if len(name.encode()) == 1 else f"[{name}]" for name in names]
        elif (code := int(number[0][:12], 8 if number[1] else 0)) > sys.maxunicode:
            raise line.error(f"{piece[0]} is not the number of a character")
        elif code:
            symbols.append(chr(code))
    return symbols


def may_be_probabilities(weights: Floats, totals: Floats) -> bool:
    """Say whether `weights` are several fractions, and each of their `totals` is 1 or 0."""
    num_fractions = np.count_nonzero((weights > 0) & (weights < 1))
    are_in_range = np.all((weights >= 0) & (weights <= 1))
    sum_to_one = np.all((totals == 0) | (np.abs(totals - 1) < 0.011))  # As 0.33 does, thrice.
    return bool(num_fractions > 2 and are_in_range and sum_to_one)


def warn_of_loose_setting(comments: Iterable[Line]) -> None:
    """Warn of a comment such as `# weights are probabilities`, which sets nothing."""
    if line := next((line for line in comments if _LOOSE_SETTING.match(line.text)), None):
        warn(line.error("the weights are read as costs; write '# weights: probability' exactly"))


def _warn_of_probabilities(entries: list[tuple[Any, ...]], file: str) -> None:
    """Warn if the costs sum to 1: in all, for each input, or for each output."""
    weights = np.array([entry[2] if len(entry) == 3 else 0.0 for entry in entries])
    if not 0 <= weights.min() <= weights.max() <= 1:
        return
    groups = [
        np.unique([str(entry[k]) for entry in entries], return_inverse=True)[1] for k in (0, 1)
    ]
    totals = [weights.sum(keepdims=True), *(sums_by(group, weights, 0) for group in groups)]
    if any(may_be_probabilities(weights, each) for each in totals):
        warn(
            Message(
                f"{file}: the weights are read as costs, though they sum to 1. Give ",
                Option("weights", "probability"),
                " or add the line '# weights: probability'; or 'cost', if that is right",
            )
        )


def _split_entry(line: Line) -> list[str]:
    """Split at tabs, and trim the fields. One that has only spaces stands for a space."""
    fields = [field.strip(" ") or field[:1] for field in nfc(line.text).split("\t")]
    while len(fields) > 2 and not fields[-1].strip(" "):
        fields.pop()
    if len(fields) > 3:
        raise line.error("expected at most three columns: input, output and weight")
    return fields


def _warn_of_stray_lines(rows: list[_Row], file: str) -> None:
    """Warn of a title, a heading, or lines without their tab, which would pass for entries."""
    (first_line, first_fields), *others = rows
    if others and _HEADING.fullmatch("\t".join(first_fields)):
        warn(f"{file}, line {first_line.number}: the heading is read as an entry. {_TITLE_ADVICE}")
    stands_apart = others and others[0][0].number > first_line.number + 1
    is_padded_prose = first_fields[1:] == [""] and " " in first_fields[0]
    if stands_apart and is_padded_prose and all(fields[-1] for _, fields in others):
        warn(
            f"{file}, line {first_line.number}: {first_fields[0][:40]!r} maps to nothing. "
            f"{_TITLE_ADVICE}"
        )
    tabless = [line for line, fields in rows if len(fields) == 1]
    if not tabless:
        return
    is_csv = any(all(separator in line.text for line in tabless) for separator in ",;")
    strays = (
        tabless[:1] if is_csv or (tabless[0] is first_line and len(tabless) < len(rows)) else []
    )
    if 2 * len(tabless) < len(rows):  # Pynini's comments need no space after the #.
        strays += [line for line in tabless if re.match(r"#\w|\S+ +\S", line.text)]
    if strays:
        warn(
            f"{file}, line {strays[0].number}: {strays[0].text[:40]!r} has no tab, so it maps to "
            f"itself. Separate columns with tabs. {_TITLE_ADVICE}"
        )


def parse_weight(line: Line, field: str, kind: WeightKind) -> float:
    """Return the weight in a field of `line`, or raise `FormatError`."""
    value = line.float(field, f"a {kind}")
    if value == -INF or (kind == "probability" and not 0 <= value < INF):
        raise line.error(f"a {kind} cannot be {field}")
    return value
