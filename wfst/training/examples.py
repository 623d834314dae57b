"""Training examples: what was observed, what is known of the output, and a weight.

The known output of an example is called its *hidden side*, and an example with one is *labelled*.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Set
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.algorithms.phi_rho import PhiRhoLabels
from wfst.core.array_likes import plain_array
from wfst.core.arrays import INF, Floats, Longs, offsets_of
from wfst.core.errors import InputError, UnknownSymbolError, locate
from wfst.core.graph import Graph
from wfst.core.messages import listing
from wfst.core.symbols import OTHER, UNKNOWN, Symbols, as_name
from wfst.core.validation import as_floats
from wfst.inference.alphabet import Alphabet, Observation
from wfst.inference.observations import FrameEncoder, Observed

AllowedLabels: TypeAlias = tuple[int, ...] | None  # At one position of the output. None: any.
HiddenLabels: TypeAlias = tuple[AllowedLabels, ...]


class Example(NamedTuple):
    """A training example: an observed sequence, what is known of its output, and a weight.

    Attributes
    ----------
    observed : str, list or ndarray
        A str of characters, a list of symbols, or an array of shape (frames, dimensions).
    hidden : str or list, optional
        The whole output, if it is known: a str of characters, or a list with an item for each
        position. An item is a symbol, a set of the symbols allowed there, or None for any one
        symbol. Only the paths that write such an output are counted.
    weight : float, default 1.0
        How many times the example counts: a finite number, 0 or more.

    Examples
    --------
    >>> coin = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
    >>> wfst.train(coin, [Example("H", weight=3), "T"]).model.emissions.round(9).tolist()
    [[0.75, 0.25]]
    """

    observed: Observed
    hidden: Iterable[Any] | None = None
    weight: float = 1.0


class ExampleColumns(NamedTuple):
    """Checked examples, as a column for each field."""

    observed: list[Observation]
    hidden: dict[int, Sequence[Any]]  # By index, for the labelled examples.
    weights: Floats | None  # None if all are 1.


def as_examples(sequences: Iterable[Any], encoder: FrameEncoder) -> ExampleColumns:
    """Check a mixture of sequences, `Example`s and (observed, hidden) tuples."""
    if isinstance(sequences, Example):
        raise InputError("the sequences are a single Example; give a list of them")
    items = encoder.sequences_in(sequences)
    if not any(issubclass(kind, tuple) for kind in set(map(type, items))):
        return ExampleColumns(encoder.batch(items), {}, None)
    unpacked = tuple if _tuples_are_pairs(items, encoder) else Example
    examples = [Example(*item) if isinstance(item, unpacked) else Example(item) for item in items]
    weights = as_floats([example.weight for example in examples], "the examples' weights")
    if weights.ndim != 1:
        raise InputError("each example's weight must be a single number")
    invalid = np.flatnonzero(~((weights >= 0) & (weights < INF)))
    if len(invalid):
        problem = f"the weight is {weights[invalid[0]]}; give a finite number, 0 or more"
        raise locate(InputError(problem), index=invalid[0])
    hidden = {
        i: as_hidden_side(example.hidden, i)
        for i, example in enumerate(examples)
        if example.hidden is not None
    }
    observed = encoder.batch([example.observed for example in examples])
    return ExampleColumns(observed, hidden, None if np.all(weights == 1) else weights)


def _tuples_are_pairs(items: list[Any], encoder: FrameEncoder) -> bool:
    """Say whether the plain tuples are (observed, hidden) pairs, and not sequences.

    They are sequences if one does not have two items, or if all hold just input symbols.
    """
    tuples = [item for item in items if isinstance(item, tuple) and not isinstance(item, Example)]
    if any(len(item) != 2 for item in tuples):
        return False
    symbols = encoder.alphabet.symbols
    return any(
        isinstance(first, Iterable) and not (first in symbols and second in symbols)
        for first, second in tuples
    )


def as_hidden_side(hidden: Any, index: int) -> Sequence[Any]:
    """Return the known output of example `index` as a str or a list, with None for each gap."""
    if hasattr(hidden, "__array__"):
        array = plain_array(hidden)
        hidden = (array[:, 0] if array.shape[1:] == (1,) else array).tolist()
    if not isinstance(hidden, Iterable) or isinstance(hidden, Mapping | Set):
        problem = (
            f"the hidden side is {hidden!r}; give a str, or a list with a symbol, "
            "a set of symbols or None for each position"
        )
        raise locate(InputError(problem), index=index)
    return hidden if isinstance(hidden, str) else list(hidden)


class HiddenEncoder:
    """Turns a hidden side into the output labels that are allowed at each position.

    `is_bare` is as for an `Alphabet`.
    """

    def __init__(self, outputs: Symbols, *, is_bare: bool) -> None:
        self.outputs, self._spelled = outputs, Alphabet(outputs, is_bare=is_bare).spelled
        self._cache: dict[object, AllowedLabels] = {None: None}

    def __call__(self, hidden: Sequence[Any]) -> HiddenLabels:
        """Return the labels, or raise `UnknownSymbolError` for a symbol that is never written."""
        if isinstance(hidden, str):
            hidden = list(self._spelled(hidden))
        try:
            return tuple(map(self._cache.__getitem__, hidden))
        except (KeyError, TypeError):  # A new symbol, or a set of symbols.
            return tuple(self._allowed(item, position) for position, item in enumerate(hidden, 1))

    def _allowed(self, item: Any, position: int) -> AllowedLabels:
        if item is None:
            return None
        if isinstance(item, Iterable) and not isinstance(item, str):
            return tuple(sorted({self._label(name, position) for name in item}))
        label = self._label(item, position)
        return self._cache.setdefault(item, (label,))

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


def hidden_acceptor(hidden: list[HiddenLabels], rho: int) -> tuple[Graph, PhiRhoLabels, Longs]:
    """Return an acceptor of the hidden sides, its special labels, and the start state of each side.

    Each distinct side has a chain of states, and state 0 accepts anything. `rho` is the label to
    use for "any symbol", and must be one that the model never writes.
    """
    starts: dict[HiddenLabels, int] = {}
    labels_by_state: list[tuple[int, ...]] = [(rho,)]
    final_states = [0]
    for side in hidden:
        if side not in starts:
            starts[side] = len(labels_by_state)
            labels_by_state += [(rho,) if allowed is None else allowed for allowed in side]
            final_states.append(len(labels_by_state))
            labels_by_state.append(())
    num_states = len(labels_by_state)
    sizes = np.fromiter(map(len, labels_by_state), np.int64, num_states)
    inputs = np.array([label for labels in labels_by_state for label in labels], np.int32)
    targets = np.repeat(np.arange(1, num_states + 1, dtype=np.int32), sizes)
    targets[0] = 0
    finals = np.full(num_states, INF)
    finals[final_states] = 0.0
    graph = Graph(
        start=0,
        offsets=offsets_of(sizes),
        targets=targets,
        inputs=inputs,
        outputs=np.zeros_like(inputs),
        costs=np.zeros(len(inputs)),
        finals=finals,
    )
    return graph, PhiRhoLabels(other=rho), np.array([starts[side] for side in hidden], np.int64)
