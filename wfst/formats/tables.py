"""Text tables: OpenFst's `symbol label` lines, and tab-separated string maps."""

import re
from collections.abc import Iterator
from typing import Any, Literal, TypeAlias, cast

from wfst.core.arrays import INF, LARGEST_ID
from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, warn
from wfst.core.options import check_choice
from wfst.core.symbols import EPSILON_NAMES, Symbols, epsilon_name, names_and_labels
from wfst.core.text.split import split_words
from wfst.core.validation import WeightKind
from wfst.formats.text import Line, open_text
from wfst.formats.unicode_nfc import nfc, nfc_names
from wfst.machines.build.from_strings import string_map
from wfst.machines.fst import Fst

Units: TypeAlias = Literal["chars", "words"]

_TITLES = "Begin a title or a comment with '# ', and put no tab in it"
_WEIGHTS = re.compile(r"#[ \t]*weights[ \t]*:[ \t]*(probability|cost)[ \t]*", re.IGNORECASE)


def read_symbols(path: FilePath, *, encoding: str | None = None) -> Symbols:
    """Return the table in a file of `symbol label` lines. Label 0 is epsilon, whatever its name."""
    labels: dict[Any, int] = {}
    names: dict[int, str] = {}
    with open_text(path, encoding) as source:
        for line in (line for line in source.lines() if line.text.strip(" \t")):
            fields = split_words(line.text)
            if len(fields) != 2 and line.text.count("\t") == 1:
                fields = [field.strip(" ") or " " for field in line.text.split("\t")]
            if (
                len(fields) != 2
                or not re.fullmatch("[0-9]{1,10}", fields[1])
                or int(fields[1]) > LARGEST_ID
            ):
                raise line.error(f"expected a symbol and its label, from 0 to {LARGEST_ID}")
            name, label = fields[0], int(fields[1])
            if labels.setdefault(name, label) != label or names.setdefault(label, name) != name:
                raise line.error("an earlier line has this symbol or this label; keep one")
            if label and name in EPSILON_NAMES:
                raise line.error(f"{name} stands for epsilon, which must have label 0")
    if not labels:
        raise FormatError("the file is empty", source.name)
    if forms := nfc_names(labels, source.name):
        labels = {forms.get(name, name): label for name, label in labels.items()}
    return Symbols(labels)


def symbol_lines(table: Symbols) -> Iterator[str]:
    """Yield the lines that `read_symbols` and OpenFst read."""
    for name, label in [(epsilon_name(table), 0), *names_and_labels(table)]:
        if re.search("[ \t\r\n\0]", str(name)):
            raise FormatError(f"a symbol table file cannot hold the symbol {name!r}")
        yield f"{name}\t{label}"


def read_string_map(
    path: FilePath,
    *,
    inputs: Units = "chars",
    outputs: Units = "chars",
    weights: WeightKind | None = None,
    encoding: str | None = None,
) -> Fst:
    """Return the `string_map` of a file of `input[<TAB>output[<TAB>weight]]` lines.

    Each side is read as "chars" or "words". Weights are costs, unless `weights` or a comment
    `# weights: probability` says otherwise. A comment begins with `# ` and has no tab.
    """
    check_choice("inputs", inputs, ("chars", "words"))
    check_choice("outputs", outputs, ("chars", "words"))
    check_choice("weights", weights, (None, "probability", "cost"))
    rows: list[tuple[Line, list[str]]] = []
    with open_text(path, encoding) as source:
        for line in source.lines():
            if stated := _WEIGHTS.fullmatch(line.text):
                weights = weights or cast(WeightKind, stated[1].lower())
            elif line.text.strip(" \t") and ("\t" in line.text or not line.text.startswith("# ")):
                fields = [part.strip(" ") or part[:1] for part in nfc(line.text).split("\t")]
                while len(fields) > 2 and not fields[-1].strip(" "):
                    fields.pop()
                if len(fields) > 3:
                    raise line.error("expected at most three columns: input, output and weight")
                rows.append((line, fields))
    rows = _checked_shape(rows, source.name)
    kind = weights or ("cost" if any(len(fields) == 3 for _, fields in rows) else None)
    entries: list[tuple[Any, ...]] = []
    for line, fields in rows:
        texts = zip((inputs, outputs), (fields * 2)[:2], strict=True)
        entry = tuple(text if unit == "chars" else split_words(text) for unit, text in texts)
        entries.append(
            entry if len(fields) < 3 else (*entry, weight_in(line, fields[2], kind or "cost"))
        )
    return string_map(entries, weights=kind)


def _checked_shape(rows: list[tuple[Line, list[str]]], file: str) -> list[tuple[Line, list[str]]]:
    """Undo a spreadsheet's quotes, and warn of lines that may not be meant as single strings."""
    if not rows:
        raise FormatError("the file has no entries", file)
    if all(re.fullmatch('".*"', field) for _, fields in rows for field in fields):
        rows = [(line, [f[1:-1].replace('""', '"') for f in fields]) for line, fields in rows]
    lone = [line for line, fields in rows if len(fields) == 1]
    (first, own), *others = rows
    is_apart = others and others[0][0].number > first.number + 1 and all(f[-1] for _, f in others)
    if is_apart and own[1:] == [""] and " " in own[0]:
        warn(f"{file}, line {first.number}: {own[0][:40]!r} maps to nothing. {_TITLES}")
    has_other_mark = any(all(mark in line.text for line in lone) for mark in ",;")
    if lone and (has_other_mark or (lone[0] is rows[0][0] and len(lone) < len(rows))):
        warn(
            f"{file}, line {lone[0].number}: {lone[0].text[:40]!r} has no tab, so it maps to "
            f"itself. Part columns with tabs. {_TITLES}"
        )
    return rows


def weight_in(line: Line, field: str, kind: WeightKind) -> float:
    """Return the weight in a field of `line`, or raise `FormatError`."""
    value = line.float(field, f"a {kind}")
    if value == -INF or (kind == "probability" and not 0 <= value < INF):
        raise line.error(f"a {kind} cannot be {field}")
    return value
