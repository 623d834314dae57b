"""Training data: what was observed, what is known of the hidden side, and a weight."""

from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.algorithms.phi_rho import PhiRhoLabels
from wfst.core.arrays import INF, Floats, Longs, offsets_of
from wfst.core.errors import InputError, UnknownSymbolError, locate
from wfst.core.graph import Graph
from wfst.core.messages import listing
from wfst.core.symbols import OTHER, UNKNOWN, Symbols, as_name
from wfst.core.validation import as_floats
from wfst.inference.alphabet import Observation
from wfst.inference.observations import FrameEncoder, Observed, as_sequence_list

Allowed: TypeAlias = tuple[int, ...] | None  # The labels that may come at a position; None: any.
Labels: TypeAlias = tuple[Allowed, ...]


class Example(NamedTuple):
    """An observed sequence, what is known of its output, and how many times it counts.

    `hidden` is None, or the whole output: a str of characters, or a list in which each item is a
    symbol, a set of the symbols allowed there, or None for any one symbol.
    """

    observed: Observed
    hidden: Iterable[Any] | None = None
    weight: float = 1.0


class ExampleColumns(NamedTuple):
    """Checked examples, by column."""

    observed: list[Observation]
    hidden: dict[int, list[Any]]  # By place, for those that have it.
    weights: Floats | None


def as_examples(sequences: Iterable[Any], observer: FrameEncoder) -> ExampleColumns:
    """Read sequences, `Example`s and (observed, hidden) tuples."""
    if isinstance(sequences, Example):
        raise InputError("the sequences are a single Example; give a list of them")
    items: Any = sequences if isinstance(sequences, np.ndarray) else as_sequence_list(sequences)
    if isinstance(items, np.ndarray) or not any(
        issubclass(k, tuple) for k in set(map(type, items))
    ):
        return ExampleColumns(observer.batch(items), {}, None)
    kinds = (tuple if _are_pairs(items, observer) else Example,)
    examples = [Example(*item) if isinstance(item, kinds) else Example(item) for item in items]
    weights = as_floats([example.weight for example in examples], "the examples' weights")
    if weights.ndim != 1:
        raise InputError("each example's weight must be a single number")
    for i in np.flatnonzero(~((weights >= 0) & (weights < INF)))[:1]:
        problem = f"the weight is {weights[i]}; give a finite number, 0 or more"
        raise locate(InputError(problem), index=i)
    hidden = {i: _hidden(e.hidden, i) for i, e in enumerate(examples) if e.hidden is not None}
    observed = observer.batch([example.observed for example in examples])
    return ExampleColumns(observed, hidden, None if np.all(weights == 1) else weights)


def _are_pairs(items: list[Any], observer: FrameEncoder) -> bool:
    """Plain tuples are sequences if one is not of two items, or if all hold just input symbols."""
    tuples = [item for item in items if isinstance(item, tuple) and not isinstance(item, Example)]
    if any(len(item) != 2 for item in tuples):
        return False
    symbols = observer.alphabet.symbols
    return any(
        isinstance(first, Iterable) and not (first in symbols and second in symbols)
        for first, second in tuples
    )


def _hidden(hidden: Any, i: int) -> list[Any]:
    if not isinstance(hidden, Iterable) or isinstance(hidden, Mapping | Set):
        problem = (
            f"the hidden side is {hidden!r}; give a str, or a list with a symbol, "
            "a set of symbols or None for each position"
        )
        raise locate(InputError(problem), index=i)
    return list(hidden.tolist() if isinstance(hidden, np.ndarray) else hidden)


class Labeller:
    """Turns a hidden side into the labels that a model may write."""

    def __init__(self, outputs: Symbols) -> None:
        self.outputs = outputs
        self._known: dict[object, Allowed] = {None: None}

    def __call__(self, hidden: list[Any]) -> Labels:
        """Raises `UnknownSymbolError` for a symbol that the model never writes."""
        try:
            return tuple(map(self._known.__getitem__, hidden))
        except (KeyError, TypeError):
            return tuple(self._allowed(item, at) for at, item in enumerate(hidden, 1))

    def _allowed(self, item: Any, position: int) -> Allowed:
        if item is None:
            return None
        if isinstance(item, Iterable) and not isinstance(item, str):
            return tuple(sorted({self._label(name, position) for name in item}))
        label = self._label(item, position)
        return self._known.setdefault(item, (label,))

    def _label(self, name: Any, position: int) -> int:
        if not isinstance(name, str | int | np.integer):
            raise InputError(f"the hidden side has {name!r} at position {position}; give a symbol")
        for candidate in (as_name(name, "a symbol"), UNKNOWN, OTHER):
            if candidate in self.outputs:
                return self.outputs.label(candidate)
        raise UnknownSymbolError(
            f"the model never writes {name!r} (position {position} of the hidden side). It "
            f"writes: {listing(list(self.outputs)) or 'nothing'}.",
            name,
            position,
        )


def constraints(hidden: list[Labels | None], unused: int) -> tuple[Graph, PhiRhoLabels, Longs]:
    """Return an acceptor with a chain of states for each hidden side, and the start of each.

    State 0 accepts anything. `unused` is a label that the model never writes.
    """
    starts: dict[Labels | None, int] = {None: 0}
    choices: list[tuple[int, ...]] = [(unused,)]
    ends = [0]
    for labels in hidden:
        if labels is not None and labels not in starts:
            starts[labels] = len(choices)
            choices += [(unused,) if allowed is None else allowed for allowed in labels]
            ends.append(len(choices))
            choices.append(())
    sizes = np.fromiter(map(len, choices), np.int64, len(choices))
    inputs = np.array([label for allowed in choices for label in allowed], np.int32)
    targets = np.repeat(np.arange(1, len(choices) + 1, dtype=np.int32), sizes)
    targets[0], finals = 0, np.full(len(choices), INF)
    finals[ends] = 0.0
    outputs, costs = np.zeros_like(inputs), np.zeros(len(inputs))
    graph = Graph(0, offsets_of(sizes), targets, inputs, outputs, costs, finals)
    return (
        graph,
        PhiRhoLabels(other=unused),
        np.array([starts[labels] for labels in hidden], np.int64),
    )
