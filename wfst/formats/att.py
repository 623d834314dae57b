"""AT&T text: `source target input output [weight]` lines for arcs, `state [weight]` for finals."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, cast

import numpy as np

from wfst.core.arrays import INF, LARGEST_ID, Floats, probabilities_of
from wfst.core.errors import FormatError, warn
from wfst.core.graph import NO_STATE
from wfst.core.semirings import LOG
from wfst.core.symbols import Symbols, names_of
from wfst.core.weights import WeightKind
from wfst.formats.text import Line, split
from wfst.machines.fst import Fst

_EPSILONS = ("<eps>", "@0@", "@_EPSILON_SYMBOL_@")
_ESCAPES = {" ": "@_SPACE_@", "\t": "@_TAB_@"}
_SETTINGS = {
    "weights": ("probability", "cost"),
    "labels": ("names", "numbers"),
    "input labels": ("names", "numbers"),
    "output labels": ("names", "numbers"),
}
_SETTING = re.compile(rf"#[ \t]*({'|'.join(_SETTINGS)})[ \t]*:[ \t]*(\S*)", re.IGNORECASE)
_NUMBER = re.compile("0|[1-9][0-9]{0,9}")


def read(lines: Iterable[Line], file: str) -> Fst:
    """Return the machine. Its start is the first state named."""
    settings, rows, has_comments = _sorted_lines(lines)
    if not rows:
        return Fst()
    kind = cast(WeightKind, settings.get("weights", "cost"))
    arcs = [(line, fields) for line, fields in rows if len(fields) > 2]
    texts = {text for _, fields in rows for text in fields[: 1 + (len(fields) > 2)]}
    _check_lone_words(rows, {text for _, fields in arcs for text in fields[:2]})
    numbered = all(map(_NUMBER.fullmatch, texts))
    states = {text: int(text) if numbered else _unescaped(text) for text in texts}
    labels = {text for _, fields in arcs for text in fields[2:4]}
    default = settings.get(
        "labels", "numbers" if labels and all(map(_is_label, labels)) else "names"
    )
    as_numbers = [
        settings.get(f"{side} labels", default) == "numbers" for side in ("input", "output")
    ]
    if has_comments and "0" in labels and all(as_numbers) and not settings.keys() - {"weights"}:
        warn(
            f"{file}: all labels are numbers, so 0 is read as epsilon. Add the line "
            "'# labels: numbers' if that is right, or '# labels: names' if 0 is a symbol"
        )
    (inputs, input_table), (outputs, output_table) = (
        _side(arcs, 2 + i, by_number) for i, by_number in enumerate(as_numbers)
    )
    fst = Fst.from_arcs(
        [
            (states[fields[0]], states[fields[1]], read, written, _weight(line, fields[4:], kind))
            for (line, fields), read, written in zip(arcs, inputs, outputs, strict=True)
        ],
        start=states[rows[0][1][0]],
        finals={states[f[0]]: _weight(line, f[1:], kind) for line, f in rows if len(f) <= 2},
        weights=kind,
        input_symbols=input_table,
        output_symbols=output_table,
    )
    naming = fst._naming._replace(
        inputs=None if as_numbers[0] else fst.input_symbols,
        outputs=None if as_numbers[1] else fst.output_symbols,
    )
    return fst._like(fst._graph, naming)


def _sorted_lines(
    lines: Iterable[Line],
) -> tuple[dict[str, str], list[tuple[Line, list[str]]], bool]:
    """Return the settings, the lines of arcs and finals, and whether there are any comments."""
    settings: dict[str, str] = {}
    rows, has_comments = [], False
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
        elif fields := split(text):
            if len(fields) not in (1, 2, 4, 5):
                raise line.error(
                    "expected 'source target input output [weight]' or 'state [weight]', but "
                    f"found {len(fields)} fields; a comment begins with '# '"
                )
            rows.append((line, fields))
    return settings, rows, has_comments


def _check_lone_words(rows: list[tuple[Line, list[str]]], on_arcs: set[str]) -> None:
    """A title, or an arc typed with no-break spaces, would otherwise pass for a final state."""
    for line, (state, *rest) in rows if on_arcs else ():
        if not rest and state not in on_arcs and not _NUMBER.fullmatch(state):
            raise line.error(
                "no arc has this state. Begin a comment with '# ', part fields with plain spaces "
                "or tabs, or, if it is a final state, give its weight"
            )


def _is_label(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None and int(text) <= LARGEST_ID


def _side(
    arcs: list[tuple[Line, list[str]]], column: int, by_number: bool
) -> tuple[list[Any], Symbols | None]:
    """Return one side's symbols; if they go by number, also the table that keeps the numbers."""
    texts = [fields[column] for _, fields in arcs]
    names: dict[str, Any] = dict.fromkeys(_EPSILONS + ("0",) * by_number)
    for text in dict.fromkeys(texts).keys() - names.keys():
        if by_number and not _is_label(text):
            raise arcs[texts.index(text)][0].error(f"expected a label number, but found {text!r}")
        names[text] = int(text) if by_number else _unescaped(text)
    table = Symbols({n: n for n in names.values() if n is not None}) if by_number else None
    return [names[text] for text in texts], table


def _weight(line: Line, fields: Sequence[str], kind: WeightKind) -> float:
    if not fields:
        return float(kind == "probability")
    value = line.float(fields[0], f"a {kind}")
    if value == -INF or (kind == "probability" and not 0 <= value < INF):
        raise line.error(f"a {kind} cannot be {fields[0]}")
    return value


def _unescaped(text: str) -> str:
    for character, escape in _ESCAPES.items() if "@_" in text else ():
        text = text.replace(escape, character)
    return text


def write(fst: Fst) -> Iterator[str]:
    """Yield the lines of a machine, the start state's first."""
    graph, naming = fst._graph, fst._naming
    if graph.start == NO_STATE:
        return
    costs = np.concatenate([graph.costs, graph.finals])
    # A probability that a float cannot hold in full is kept by writing costs.
    as_probabilities = fst.semiring is LOG and bool(np.all(np.abs(costs[costs < INF]) < 700))
    if as_probabilities:
        yield "# weights: probability"
    inputs = _label_texts(names_of(graph.inputs, naming.inputs), naming.inputs)
    outputs = _label_texts(names_of(graph.outputs, naming.outputs), naming.outputs)
    by_number = [table is None for table in (naming.inputs, naming.outputs)]
    kinds = ["numbers" if flag else "names" for flag in by_number]
    if by_number[0] != by_number[1]:
        yield from (f"# input labels: {kinds[0]}", f"# output labels: {kinds[1]}")
    elif as_probabilities if by_number[0] else all(map(_is_label, {*inputs, *outputs})):
        yield f"# labels: {kinds[0]}"

    states = _state_texts(naming.states.texts(np.arange(graph.num_states)))
    weights, finals = (
        _weight_texts(part, as_probabilities) for part in (graph.costs, graph.finals)
    )
    offsets, targets = graph.offsets.tolist(), graph.targets.tolist()
    entered = set(targets)
    for state in [graph.start, *range(graph.start), *range(graph.start + 1, graph.num_states)]:
        name, arcs = states[state], range(offsets[state], offsets[state + 1])
        yield from (
            f"{name}\t{states[targets[i]]}\t{inputs[i]}\t{outputs[i]}{weights[i]}" for i in arcs
        )
        if not arcs and state not in entered:
            yield name + (finals[state] or f"\t{int(as_probabilities)}")
        elif graph.finals[state] < INF or not arcs:
            yield name + finals[state]


def _escaped(name: str) -> str | None:
    """Return `name` as a field, or None if no field would be read back as `name`."""
    text = name
    for character, escape in _ESCAPES.items():
        text = text.replace(character, escape)
    return text if text and _unescaped(text) == name and not re.search("[\r\n\0]", text) else None


def _label_texts(names: Sequence[object], table: Symbols | None) -> list[str]:
    texts: dict[object, str] = {None: "0" if table is None else _EPSILONS[0]}
    for name in set(names) - {None}:
        text = _escaped(str(name))
        if text is None or text in _EPSILONS:
            raise FormatError(f"a .att file cannot hold the symbol {name!r}; write it to .wfst")
        texts[name] = text
    return [texts[name] for name in names]


def _state_texts(names: list[str]) -> list[str]:
    """Return the names as fields, or the states' numbers if the names would not be read back."""
    texts = [text for text in map(_escaped, names) if text and not text.startswith("#")]
    return texts if len(set(texts)) == len(names) else list(map(str, range(len(names))))


def _weight_texts(costs: Floats, as_probabilities: bool) -> list[str]:
    """Return each weight after a tab, or nothing if it is one."""
    if as_probabilities:
        texts = [f"\t{p:.15g}" for p in probabilities_of(costs).tolist()]
    else:
        texts = ["\tInfinity" if cost == INF else f"\t{cost!r}" for cost in costs.tolist()]
    return [text if cost else "" for text, cost in zip(texts, costs.tolist(), strict=True)]
