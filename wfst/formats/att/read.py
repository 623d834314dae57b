"""Reading AT&T text, as OpenFst, foma and HFST write it and as people type it.

An arc is `source target input output [weight]`, and a final state is `state [weight]`.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import numpy as np

from wfst.algorithms.phi_rho import block_rho
from wfst.core.arrays import LARGEST_ID
from wfst.core.errors import FormatError, InputError, problem_of, warn
from wfst.core.messages import Message, Option
from wfst.core.symbols import OTHER, Symbols, epsilon_name, label_array, names_and_labels
from wfst.core.text.split import split_words
from wfst.core.validation import WeightKind
from wfst.formats.tables import weight_in
from wfst.formats.text import Line
from wfst.inference.symbol_matching import merge_tables
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of, with_graph

Dialect: TypeAlias = Literal["openfst", "foma", "hfst"]
Row: TypeAlias = tuple[Line, list[str]]

EPSILONS = ("<eps>", "@0@", "@_EPSILON_SYMBOL_@", "<epsilon>")
ESCAPES = {" ": "@_SPACE_@", "\t": "@_TAB_@"}
IDENTITY, UNKNOWN = "@_IDENTITY_SYMBOL_@", "@_UNKNOWN_SYMBOL_@"
FLAG = re.compile(r"@[PNRDCUE]\.[^@]+@")

_SETTINGS = {
    "weights": ("probability", "cost"),
    "arcs": ("acceptor", "transducer"),
    "labels": ("names", "numbers"),
    "input labels": ("names", "numbers"),
    "output labels": ("names", "numbers"),
}
_SETTING = re.compile(rf"#[ \t]*({'|'.join(_SETTINGS)})[ \t]*:[ \t]*(\S*)", re.IGNORECASE)
_NUMBER = re.compile("0|[1-9][0-9]{0,9}")
_RESPELLED = re.compile(r"\d+(\.0+|(\.\d+)?[eE]\+\d+)?")
_FRACTION = re.compile(r"-?[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?|-?[0-9]+e-[0-9]+|-[0-9]+")


class AttOptions(NamedTuple):
    """What the file itself may not say."""

    dialect: Dialect | None = None
    acceptor: bool | None = None
    input_symbols: Symbols | None = None
    output_symbols: Symbols | None = None


def read(lines: Iterable[Line], file: str, options: AttOptions) -> Fst:
    """Return the machine."""
    settings, rows, has_comments = sorted_lines(lines, options.dialect)
    if not rows:
        return Fst()
    arcs = [row for row in rows if len(row[1]) > 2]
    tables = [options.input_symbols, options.output_symbols]
    if _is_acceptor(arcs, options, settings):
        tables[1] = tables[0] if tables[1] is None else tables[1]
        for _, fields in arcs:
            fields.insert(3, fields[2])
    labels = {text for _, fields in arcs for text in fields[2:4]}
    is_xerox = options.dialect in ("foma", "hfst") or (
        options.dialect is None
        and not has_comments
        and any(text[:2] in ("@0", "@_") for text in labels)
    )
    _refuse_unsupported(arcs, labels)
    _check_lone_words(rows, {text for _, fields in arcs for text in fields[:2]})
    texts = {text for _, fields in rows for text in fields[: 1 + (len(fields) > 2)]}
    numbered = all(map(_NUMBER.fullmatch, texts))
    if not numbered:
        _warn_of_a_title(rows)
        if not has_comments and all(map(_RESPELLED.fullmatch, texts)):
            _warn_of_respelled_numbers(rows)
    states = {text: int(text) if numbered else unescaped(text) for text in texts}

    default = "numbers" if labels and not is_xerox and all(map(is_label, labels)) else "names"
    kinds = [
        settings.get(f"{s} labels", settings.get("labels", default)) for s in ("input", "output")
    ]
    if (
        has_comments
        and "0" in labels
        and default == "numbers"
        and not any("labels" in s for s in settings)
    ):
        warn(
            f"{file}: all labels are numbers, so 0 is read as epsilon. Add the line "
            "'# labels: numbers' if that is right, or '# labels: names' if 0 is a symbol"
        )
    inputs, outputs = (_side(arcs, 2 + i, kinds[i] == "numbers", tables[i]) for i in range(2))
    kind = cast(WeightKind, settings.get("weights", "cost"))

    def weight(line: Line, fields: list[str]) -> float:
        return weight_in(line, fields[0], kind) if fields else float(kind == "probability")

    try:
        fst = Fst.from_arcs(
            [
                (states[fields[0]], states[fields[1]], read, written, weight(line, fields[4:]))
                for (line, fields), read, written in zip(
                    arcs, inputs.names, outputs.names, strict=True
                )
            ],
            start=0 if is_xerox and numbered else states[rows[0][1][0]],
            finals={states[f[0]]: weight(line, f[1:]) for line, f in rows if len(f) <= 2},
            weights=kind,
            input_symbols=inputs.table,
            output_symbols=outputs.table,
        )
    except InputError as error:
        raise FormatError(problem_of(error), file) from None
    naming = naming_of(fst)._replace(
        inputs=None if inputs.is_bare else fst.input_symbols,
        outputs=None if outputs.is_bare else fst.output_symbols,
    )
    is_weighted = "weights" in settings or any(len(fields) in (2, 5) for _, fields in rows)
    fst = make_fst(graph_of(fst), naming, fst.semiring if is_weighted else None)
    return _outside_the_alphabet(fst) if labels & {IDENTITY, UNKNOWN} else fst


def is_label(text: str) -> bool:
    """Say whether `text` could be a label's number."""
    return _NUMBER.fullmatch(text) is not None and int(text) <= LARGEST_ID


def is_fraction(text: str) -> bool:
    """Say whether `text` looks more like a weight than a symbol."""
    return _FRACTION.fullmatch(text) is not None


def unescaped(text: str) -> str:
    """Return `text` with HFST's escapes undone."""
    for character, escape in (*ESCAPES.items(), (":", "@_COLON_@")) if "@_" in text else ():
        text = text.replace(escape, character)
    return text


def sorted_lines(
    lines: Iterable[Line], dialect: Dialect | None
) -> tuple[dict[str, str], list[Row], bool]:
    """Return the settings, the lines of arcs and finals, and whether there are any comments."""
    settings: dict[str, str] = {}
    rows: list[Row] = []
    has_comments = has_ended = False
    for line in lines:
        text = line.text.strip(" \t")
        setting = _SETTING.match(text)
        if setting:
            name, value = setting[1].lower(), setting[2].lower()
            if value not in _SETTINGS[name]:
                raise line.error(f"{name} must be {' or '.join(_SETTINGS[name])}")
            if settings.setdefault(name, value) != value:
                raise line.error(f"an earlier line set {name} to {settings[name]}; keep one")
        if setting or text == "#" or text.startswith("# "):
            has_comments = True
        elif text == "--":
            has_ended = True
        elif text and has_ended:
            raise line.error("a second machine begins here; split the file at its -- lines")
        elif text:
            rows.append((line, _fields(line.text, dialect)))
    return settings, rows, has_comments


def _fields(text: str, dialect: Dialect | None) -> list[str]:
    """foma parts fields by tabs alone, so that a symbol may be, or have, a space."""
    fields, by_tab = split_words(text), text.split("\t")
    if " " in text and len(by_tab) in (4, 5) and all(by_tab) and all(map(str.isdigit, by_tab[:2])):
        has_blank = " " in by_tab[2:4]
        if (
            dialect == "foma"
            or has_blank
            or len(fields) > 5
            or (
                len(fields) == 5
                and fields[4].isalpha()
                and fields[4].lower() not in ("inf", "infinity", "nan")
            )
        ):
            return by_tab
    return fields


def _is_acceptor(arcs: list[Row], options: AttOptions, settings: dict[str, str]) -> bool:
    """Say whether arcs have one label. Four fields can be read both ways."""
    sizes, stated = {len(fields) for _, fields in arcs}, options.acceptor
    if stated is None and "arcs" in settings:
        stated = settings["arcs"] == "acceptor"
    is_acceptor = sizes == {3} if stated is None else stated
    cure = Message(
        "read or convert it with ", Option("acceptor", True), ", or add the line '# arcs: acceptor'"
    )
    for line, fields in arcs:
        if len(fields) + is_acceptor not in (4, 5):
            layout = "source target label" if is_acceptor else "source target input output"
            raise line.error(
                Message(
                    f"expected '{layout} [weight]' or 'state [weight]', not {len(fields)} fields; ",
                    Message("for an acceptor, ", cure)
                    if len(fields) == 3
                    else "a comment begins with '# '",
                )
            )
    could_be_weights = stated is None and sizes == {4} and options.output_symbols is None
    if could_be_weights and all(is_fraction(f[3]) or is_label(f[3]) for _, f in arcs):
        for line, fields in arcs:
            if is_fraction(fields[3]) and fields[2] != fields[3]:
                raise line.error(
                    Message(
                        f"{fields[3]} may be an output or an acceptor's weight. For a weight, ",
                        cure,
                        "; for an output, ",
                        Option("acceptor", False),
                        " or '# arcs: transducer'",
                    )
                )
    return is_acceptor


def _refuse_unsupported(arcs: list[Row], labels: set[str]) -> None:
    flags = set(filter(FLAG.fullmatch, labels))
    for line, fields in arcs if flags or labels & {IDENTITY, UNKNOWN} else ():
        if flags.intersection(fields[2:4]):
            raise line.error("flag diacritics are not supported; remove them in foma or HFST first")
        if fields[3] == UNKNOWN or (fields[2] == IDENTITY) != (fields[3] == IDENTITY):
            raise line.error(f"writing {fields[3]}, a symbol that is not known, is not supported")


def _check_lone_words(rows: list[Row], on_arcs: set[str]) -> None:
    """A title, or an arc typed with no-break spaces, would otherwise pass for a final state."""
    for line, (state, *rest) in rows if on_arcs or len(rows) > 1 else ():
        if not rest and state not in on_arcs and not _NUMBER.fullmatch(state):
            raise line.error(
                "no arc has this state. Begin a comment with '# ', part fields with plain spaces "
                "or tabs, or, if it is a final state, give its weight"
            )


def _warn_of_a_title(rows: list[Row]) -> None:
    """A title of four words would otherwise pass for an arc, and `Table 1` for a final state."""
    line, first = rows[0]
    own = set(first[: 1 + (len(first) > 2)])
    others = (fields[: 1 + (len(fields) > 2)] for _, fields in rows[1:])
    is_prose = " " in line.text.strip(" ") and "\t" not in line.text.strip(" \t")
    if is_prose and len(rows) > 1 and all(map(own.isdisjoint, others)):
        warn(
            f"{line.file}, line {line.number}: {line.text[:40]!r} gives the start, but no other "
            "line has its states. If it is a title, begin it with '# '"
        )


def _warn_of_respelled_numbers(rows: list[Row]) -> None:
    """A spreadsheet or a data frame may turn state 1 into 1.0."""
    for line, fields in rows:
        for text in fields[: 1 + (len(fields) > 2)]:
            if not (text.isascii() and text.isdecimal()):
                warn(
                    f"{line.file}, line {line.number}: the state {text!r} is read as a name, not "
                    "as a number. Write states and labels in plain digits"
                )
                return


class _Side(NamedTuple):
    names: list[Any]
    table: Symbols | None
    is_bare: bool


def _side(arcs: list[Row], column: int, by_number: bool, table: Symbols | None) -> _Side:
    """Return one side's symbols. With a table, they are its names, or else all its labels."""
    texts = [fields[column] for _, fields in arcs]
    distinct = dict.fromkeys(texts)
    if table is not None and all(text in table or text == epsilon_name(table) for text in distinct):
        by_number = False
    names: dict[str, Any] = dict.fromkeys(EPSILONS + ("0",) * by_number)
    if table is not None:
        names = {
            text: None for text in (*names, epsilon_name(table)) if by_number or text not in table
        }
    labels = (
        {}
        if table is None or not by_number
        else {str(i): name for name, i in names_and_labels(table)}
    )
    for text in (text for text in distinct if text not in names):
        name = OTHER if text in (IDENTITY, UNKNOWN) else unescaped(text)
        if table is not None and (text not in labels if by_number else name not in table):
            raise arcs[texts.index(text)][0].error(f"the symbol table lacks {text!r}")
        if by_number and not is_label(text):
            raise arcs[texts.index(text)][0].error(f"expected a label number, but found {text!r}")
        names[text] = labels.get(text, int(text)) if by_number else name
    is_bare = by_number and table is None
    if is_bare:
        table = Symbols({n: n for n in names.values() if n is not None})
    return _Side([names[text] for text in texts], table, is_bare)


def _outside_the_alphabet(fst: Fst) -> Fst:
    """foma's and HFST's wildcards match no symbol that is anywhere in the machine."""
    graph = graph_of(fst)
    (inputs, _), table = merge_tables(
        [(graph.inputs, fst.input_symbols), (graph.outputs, fst.output_symbols)]
    )
    assert table is not None
    others = np.setdiff1d(label_array(table), table.label(OTHER))
    graph = block_rho(replace(graph, inputs=inputs), table.label(OTHER), others).graph
    return with_graph(fst, graph, naming_of(fst)._replace(inputs=table))
