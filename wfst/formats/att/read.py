"""Reading AT&T text line by line, as OpenFst, foma and HFST write it and as people type it.

An arc is `source target input output [weight]`, and a final state is `state [weight]`. An
acceptor's arcs have one label. A setting is a comment such as `# weights: probability`.
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from wfst.algorithms.phi_rho import ABSENT, block_rho
from wfst.core.errors import FormatError, InputError, problem_of, warn
from wfst.core.messages import Message, Option
from wfst.core.symbols import (
    OTHER,
    Symbols,
    as_spelling,
    epsilon_name,
    label_array,
    names_and_labels,
)
from wfst.core.text.split import split_words
from wfst.core.validation import WeightKind
from wfst.formats.att.doubts import AttReading, warn_of_costs, warn_of_labels
from wfst.formats.att.syntax import (
    EPSILONS,
    IDENTITY,
    PLAIN_NUMBER,
    READ_AS_ACCEPTOR,
    UNKNOWN,
    XEROX_DIALECTS,
    AttOptions,
    Dialect,
    Row,
    is_label,
    looks_like_weight,
    unescape,
)
from wfst.formats.tables import parse_weight, warn_of_loose_setting
from wfst.formats.text import BLANKS, Line
from wfst.inference.phi_rho import label_in
from wfst.inference.symbol_matching import merge_tables
from wfst.inference.text.tokens import is_flag
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of, with_graph
from wfst.machines.ops.phi_rho import warn_of_unknown_outputs

_SETTINGS = {
    "weights": ("probability", "cost"),
    "arcs": ("acceptor", "transducer"),
    "labels": ("names", "numbers"),
    "input labels": ("names", "numbers"),
    "output labels": ("names", "numbers"),
}
_SETTING = re.compile(rf"#[ \t]*({'|'.join(_SETTINGS)})[ \t]*:[ \t]*(\S*)", re.IGNORECASE)
_SPREADSHEET_INTEGER = re.compile(r"\d+(\.0+|(\.\d+)?[eE]\+\d+)?")  # 12, 12.0 or 1.2E+01.


def read_att(
    lines: Iterable[Line], file: str, options: AttOptions, *, is_sample: bool = False
) -> Fst:
    """Return the machine that `lines` describe, or raise `FormatError`.

    If they are only a sample of a file's lines, the sums of their weights are not judged, and
    `restrict_wildcards` is left to the caller.
    """
    settings, rows, comments = parse_lines(lines, options.dialect)
    has_comments = bool(comments)
    if not rows:
        return Fst()
    arcs = [row for row in rows if len(row[1]) > 2]
    input_table, output_table = options.input_symbols, options.output_symbols
    if is_acceptor := _is_acceptor(arcs, options, settings):
        output_table = input_table if output_table is None else output_table
        for _, fields in arcs:
            fields.insert(3, fields[2])
    labels = {text for _, fields in arcs for text in fields[2:4]}
    is_xerox = options.dialect in XEROX_DIALECTS or (
        options.dialect is None
        and not has_comments
        and any(text[:2] in ("@0", "@_") or is_flag(text) for text in labels)
    )
    if IDENTITY in labels:
        _refuse_lone_identity(arcs)
    states, is_numbered = _parse_states(rows, arcs, has_comments)

    guess = "numbers" if labels and not is_xerox and all(map(is_label, labels)) else "names"
    both = settings.get("labels", guess)
    inputs = _parse_side(arcs, 2, settings.get("input labels", both) == "numbers", input_table)
    outputs = _parse_side(arcs, 3, settings.get("output labels", both) == "numbers", output_table)
    kind = cast(WeightKind, settings.get("weights", "cost"))
    one = 1.0 if kind == "probability" else 0.0

    def weight(line: Line, rest: list[str]) -> float:
        return parse_weight(line, rest[0], kind) if rest else one

    try:
        fst = Fst.from_arcs(
            [
                (states[fields[0]], states[fields[1]], read, written, weight(line, fields[4:]))
                for (line, fields), read, written in zip(
                    arcs, inputs.symbols, outputs.symbols, strict=True
                )
            ],
            start=0 if is_xerox and is_numbered else states[rows[0][1][0]],
            finals={
                states[fields[0]]: weight(line, fields[1:])
                for line, fields in rows
                if len(fields) <= 2
            },
            weights=kind,
            input_symbols=inputs.table,
            output_symbols=outputs.table,
        )
    except InputError as error:
        raise FormatError(problem_of(error), file) from None
    naming = naming_of(fst)._replace(
        inputs=None if inputs.is_unnamed else fst.input_symbols,
        outputs=None if outputs.is_unnamed else fst.output_symbols,
    )
    if is_xerox and naming.inputs is not None and naming.outputs is not None:
        read = as_spelling(naming.inputs)
        written = read if naming.outputs is naming.inputs else as_spelling(naming.outputs)
        naming = naming._replace(inputs=read, outputs=written)
    is_weighted = "weights" in settings or any(len(fields) in (2, 5) for _, fields in rows)
    fst = make_fst(graph_of(fst), naming, fst.semiring if is_weighted else None)
    reading = AttReading(
        arcs=arcs,
        finals=[row for row in rows if len(row[1]) <= 2],
        settings=settings,
        options=options,
        has_comments=has_comments,
        is_acceptor=is_acceptor,
        is_xerox=is_xerox,
    )
    warn_of_labels(reading)
    if "weights" not in settings:
        warn_of_loose_setting(comments)
    if is_sample:
        return fst
    warn_of_costs(graph_of(fst), file, settings, options)
    return restrict_wildcards(fst, file) if labels & {IDENTITY, UNKNOWN} else fst


def parse_lines(
    lines: Iterable[Line], dialect: Dialect | None
) -> tuple[dict[str, str], list[Row], list[Line]]:
    """Return the settings, the rows of arcs and final states, and the comments."""
    settings: dict[str, str] = {}
    rows: list[Row] = []
    comments: list[Line] = []
    has_ended = False
    for line in lines:
        text = line.text.strip(BLANKS)
        setting = _SETTING.match(text)
        if setting:
            name, value = setting[1].lower(), setting[2].lower()
            if value not in _SETTINGS[name]:
                raise line.error(f"{name} must be {' or '.join(_SETTINGS[name])}")
            if settings.setdefault(name, value) != value:
                raise line.error(f"an earlier line set {name} to {settings[name]}; keep one")
        if setting or text == "#" or text.startswith("# "):
            comments.append(line)
        elif text == "--":  # HFST puts this between machines.
            has_ended = True
        elif text and has_ended:
            raise line.error("a second machine begins here; split the file at its -- lines")
        elif text:
            rows.append((line, split_fields(line.text, dialect)))
    return settings, rows, comments


def split_fields(text: str, dialect: Dialect | None) -> list[str]:
    """Split at spaces and tabs; or at tabs alone for foma, whose symbols may have spaces.

    A line is taken to be foma's if splitting at spaces would lose a symbol or make no arc.
    """
    fields, by_tab = split_words(text), text.rstrip("\t").split("\t")  # lt-print ends with a tab.
    if " " in text and len(by_tab) in (4, 5) and all(by_tab) and all(map(str.isdigit, by_tab[:2])):
        has_word_for_weight = (
            len(fields) == 5
            and fields[4].isalpha()
            and fields[4].lower() not in ("inf", "infinity", "nan")
        )
        if dialect == "foma" or " " in by_tab[2:4] or len(fields) > 5 or has_word_for_weight:
            return by_tab
    return fields


def _is_acceptor(arcs: list[Row], options: AttOptions, settings: dict[str, str]) -> bool:
    """Say whether arcs have one label, and check that each has the right number of fields.

    Four fields may be a weighted acceptor's arc or an unweighted transducer's.
    """
    sizes, stated = {len(fields) for _, fields in arcs}, options.acceptor
    if stated is None and "arcs" in settings:
        stated = settings["arcs"] == "acceptor"
    is_acceptor = sizes == {3} if stated is None else stated
    allowed_sizes = (3, 4) if is_acceptor else (4, 5)
    for line, fields in arcs:
        if len(fields) not in allowed_sizes:
            layout = "source target label" if is_acceptor else "source target input output"
            problem = f"expected '{layout} [weight]' or 'state [weight]', not {len(fields)} fields"
            if len(fields) == 3:
                raise line.error(Message(problem, "; for an acceptor, ", READ_AS_ACCEPTOR))
            raise line.error(f"{problem}; a comment begins with '# '")
    if stated is None and sizes == {4} and options.output_symbols is None:
        _refuse_outputs_like_weights(arcs)
    return is_acceptor


def _refuse_outputs_like_weights(arcs: list[Row]) -> None:
    """Raise `FormatError` if all fourth fields are numbers, and one looks like a weight."""
    if not all(looks_like_weight(fields[3]) or is_label(fields[3]) for _, fields in arcs):
        return
    for line, fields in arcs:
        if looks_like_weight(fields[3]) and fields[2] != fields[3]:
            problem = Message(
                f"{fields[3]} may be an output or an acceptor's weight. For a weight, ",
                READ_AS_ACCEPTOR,
                "; for an output, ",
                Option("acceptor", False),
                " or '# arcs: transducer'",
            )
            raise line.error(problem)


def _refuse_lone_identity(arcs: list[Row]) -> None:
    for line, fields in arcs:
        if (fields[2] == IDENTITY) != (fields[3] == IDENTITY):
            raise line.error(f"{IDENTITY} copies a symbol, so it must be on both sides")


def _parse_states(
    rows: list[Row], arcs: list[Row], has_comments: bool
) -> tuple[dict[str, int | str], bool]:
    """Return the state that each state field stands for, and whether all are numbers."""
    on_arcs = {text for _, fields in arcs for text in fields[:2]}
    if len(rows) > 1 or arcs:
        _refuse_lone_words(rows, on_arcs)
    texts = on_arcs.union(fields[0] for _, fields in rows if len(fields) <= 2)
    if all(map(PLAIN_NUMBER.fullmatch, texts)):
        return {text: int(text) for text in texts}, True
    _warn_of_title(rows)
    _warn_of_trailing_comment(arcs)
    if not has_comments and all(map(_SPREADSHEET_INTEGER.fullmatch, texts)):
        _warn_of_spreadsheet_integers(rows)
    return {text: unescape(text) for text in texts}, False


def _state_fields(fields: list[str]) -> list[str]:
    return fields[:2] if len(fields) > 2 else fields[:1]


def _refuse_lone_words(rows: list[Row], states_on_arcs: set[str]) -> None:
    """A title, or an arc typed with no-break spaces, would otherwise pass for a final state."""
    for line, (state, *rest) in rows:
        if not rest and state not in states_on_arcs and not PLAIN_NUMBER.fullmatch(state):
            raise line.error(
                "no arc has this state. Begin a comment with '# ', separate fields with plain "
                "spaces or tabs, or, if it is a final state, give its weight"
            )


def _warn_of_title(rows: list[Row]) -> None:
    """A title of four words would otherwise pass for an arc, and `Table 1` for a final state."""
    line, first_fields = rows[0]
    first_states = set(_state_fields(first_fields))
    other_states = (_state_fields(fields) for _, fields in rows[1:])
    is_prose = " " in line.text.strip(" ") and "\t" not in line.text.strip(BLANKS)
    if is_prose and len(rows) > 1 and all(map(first_states.isdisjoint, other_states)):
        warn(
            f"{line.file}, line {line.number}: {line.text[:40]!r} gives the start, but no other "
            "line has its states. If it is a title, begin it with '# '"
        )


def _warn_of_trailing_comment(arcs: list[Row]) -> None:
    """`2 # the end` would otherwise pass for an arc. No line can begin with the state `#`."""
    if line := next((line for line, fields in arcs if fields[1] == "#"), None):
        warn(line.error("this is read as an arc to the state '#'; give a comment its own line"))


def _warn_of_spreadsheet_integers(rows: list[Row]) -> None:
    """A spreadsheet or a data frame may turn state 1 into 1.0."""
    for line, fields in rows:
        for text in _state_fields(fields):
            if not (text.isascii() and text.isdecimal()):
                warn(
                    f"{line.file}, line {line.number}: the state {text!r} is read as a name, not "
                    "as a number. Write states and labels in plain digits"
                )
                return


class _Side(NamedTuple):
    """The input or the output side of the arcs."""

    symbols: list[Any]  # By arc. None is epsilon.
    table: Symbols | None
    is_unnamed: bool  # The labels are bare numbers, and `table` only maps each to itself.


def _parse_side(arcs: list[Row], column: int, by_number: bool, table: Symbols | None) -> _Side:
    """Read the field `column` of each arc as a symbol's name, or if `by_number`, as its label.

    If `table` has every field as a name, they are names, whatever `by_number` says.
    """
    texts = [fields[column] for _, fields in arcs]
    distinct = dict.fromkeys(texts)
    if table is not None and all(text in table or text == epsilon_name(table) for text in distinct):
        by_number = False
    epsilons = [*EPSILONS, "0"] if by_number else [*EPSILONS]
    name_of_number = {}
    if table is not None:
        epsilons.append(epsilon_name(table))
        if by_number:
            name_of_number = {str(label): name for name, label in names_and_labels(table)}
        else:
            epsilons = [text for text in epsilons if text not in table]
    symbol_of: dict[str, Any] = dict.fromkeys(epsilons)
    for text in distinct:
        if text in symbol_of:
            continue
        name = OTHER if text == IDENTITY or (text, column) == (UNKNOWN, 2) else unescape(text)
        if table is not None and not (text in name_of_number if by_number else name in table):
            raise arcs[texts.index(text)][0].error(f"the symbol table lacks {text!r}")
        if by_number and not is_label(text):
            raise arcs[texts.index(text)][0].error(f"expected a label number, but found {text!r}")
        symbol_of[text] = name_of_number.get(text, int(text)) if by_number else name
    is_unnamed = by_number and table is None
    if is_unnamed:
        table = Symbols({label: label for label in symbol_of.values() if label is not None})
    return _Side([symbol_of[text] for text in texts], table, is_unnamed)


def restrict_wildcards(fst: Fst, file: str) -> Fst:
    """Keep the wildcards (rho arcs) from matching any symbol that is anywhere in the machine."""
    graph = graph_of(fst)
    if label_in(fst.output_symbols, UNKNOWN) in graph.outputs:
        warn_of_unknown_outputs(file)
    if label_in(fst.input_symbols, OTHER) == ABSENT:
        return fst
    (inputs, _), table = merge_tables(
        [(graph.inputs, fst.input_symbols), (graph.outputs, fst.output_symbols)]
    )
    assert table is not None
    alphabet = np.setdiff1d(label_array(table), table.label(OTHER))
    graph = block_rho(replace(graph, inputs=inputs), table.label(OTHER), alphabet).graph
    return with_graph(fst, graph, naming_of(fst)._replace(inputs=table))
