"""An HMM's numbers as sparse arrays, and their making from arrays or nested dicts."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Flags, Floats, Ints, Longs, group_by
from wfst.core.errors import InputError
from wfst.core.messages import Message, Option, listing
from wfst.core.symbols import (
    FAILURE,
    OTHER,
    Name,
    Symbols,
    as_name,
    name_list,
    position_finder,
    position_of,
)
from wfst.core.validation import as_floats, check_probabilities
from wfst.inference.emissions import Emissions

_ONE = 1 + 1e-9  # A probability that was computed may round to just over 1.


class HmmTables(NamedTuple):
    """All weights are probabilities. A move is a transition or a null transition."""

    states: Symbols
    symbols: Symbols
    start: Floats
    stop: Floats | None
    silent: Flags
    start_emits: bool
    on_arcs: bool
    # The moves, by source.
    sources: Ints
    targets: Ints
    moves: Floats
    is_null: Flags
    # The emissions, by symbol and then by emitter: an output, or a move if `on_arcs`.
    offsets: Longs
    emitters: Ints
    emissions: Floats
    # What the states write: their own names, unless some share an output and its emissions.
    outputs: Symbols
    output_of: Ints
    densities: Emissions | None = None  # If so, there are no symbols.

    @property
    def num_emitters(self) -> int:
        return len(self.moves) if self.on_arcs else len(self.outputs)

    @property
    def shares_outputs(self) -> bool:
        return self.outputs is not self.states


class Cells(NamedTuple):
    """The cells of a table that are not zero: their place on each axis, and their values."""

    places: tuple[Longs, ...]
    values: Floats


def cells_of(table: Floats) -> Cells:
    """Return the cells of a dense table."""
    places = np.nonzero(table)
    return Cells(places, table[places])


def gather(
    start: Any,
    transitions: Any,
    emissions: Any,
    *,
    stop: Any,
    nulls: Any,
    states: Iterable[Name] | None,
    symbols: Iterable[Name] | None,
    silent: Iterable[Name] | None,
    start_emits: bool,
    outputs: Mapping[Name, Name] | Iterable[Name] | None,
) -> HmmTables:
    """Check the arguments of `Hmm`, and return its tables."""
    given = {"start": start, "transitions": transitions, "nulls": nulls, "stop": stop}
    depths = {"start": 1, "transitions": 2, "nulls": 2, "stop": 1}
    parts = {
        what: _Given(
            what, {} if table is None and what in ("nulls", "stop") else table, depths[what]
        )
        for what, table in given.items()
    }
    densities = emissions if isinstance(emissions, Emissions) else None
    if densities is not None:
        if symbols is not None:
            raise InputError(
                Message(
                    "the emissions are densities over vectors, so leave ", Option("symbols"), " out"
                )
            )
        emissions = {}
    emitted = _Given("emissions", emissions, 3 if _is_on_arcs(emissions) else 2)
    mentions = [(part, axis) for part in parts.values() for axis in range(part.depth)]
    mentions += [(emitted, axis) for axis in range(emitted.depth - 1) if outputs is None]
    names = _names("state", states, mentions)
    alphabet = _names("symbol", symbols, [(emitted, emitted.depth - 1)])
    if not names:
        raise InputError("an Hmm needs at least one state")
    cells = {what: part.cells([names] * part.depth) for what, part in parts.items()}
    shared = None if outputs is None else _outputs(outputs, names, emitted.depth == 3)
    emitters = names if shared is None else shared[0]
    if densities is not None and getattr(densities, "num_states", len(emitters)) != len(emitters):
        raise InputError(f"the emissions {densities} do not fit the {len(emitters)} states")
    tables = assemble(
        names,
        alphabet,
        start=_dense(cells["start"], len(names)),
        stop=None if stop is None else _dense(cells["stop"], len(names)),
        transitions=cells["transitions"],
        nulls=cells["nulls"],
        emissions=emitted.cells([emitters] * (emitted.depth - 1) + [alphabet]),
        silent=None if silent is None and densities is None else _marked(silent, names),
        start_emits=bool(start_emits),
        outputs=shared,
    )
    return tables._replace(densities=densities)


def assemble(
    states: Symbols,
    symbols: Symbols,
    *,
    start: Floats,
    stop: Floats | None,
    transitions: Cells,
    nulls: Cells | None,
    emissions: Cells,
    silent: Flags | None,
    start_emits: bool,
    outputs: tuple[Symbols, Ints] | None = None,
) -> HmmTables:
    """Put valid cells in order. By default the silent states are those without emissions."""
    count, on_arcs = len(states), len(emissions.places) == 3
    written, output_of = outputs or (states, np.arange(count, dtype=np.int32))
    if not start.any():
        raise InputError("start gives no state a probability above 0")

    def keys(cells: Cells, is_null: int) -> Longs:
        return (cells.places[0] * count + cells.places[1]) * 2 + is_null

    kinds = [transitions] if nulls is None else [transitions, nulls]
    each = [keys(cells, is_null) for is_null, cells in enumerate(kinds)]
    moves = np.unique(np.concatenate(each + ([keys(emissions, 0)] if on_arcs else [])))
    values = np.zeros(len(moves))
    for part, cells in zip(each, kinds, strict=True):
        values[moves.searchsorted(part)] = cells.values
    sources, targets = (end.astype(np.int32) for end in np.divmod(moves // 2, count))
    is_null = moves % 2 == 1

    emitters = moves.searchsorted(keys(emissions, 0)) if on_arcs else emissions.places[0]
    emits = np.bincount(emitters, minlength=len(moves) if on_arcs else len(written)) > 0
    if on_arcs:
        for i in np.flatnonzero(~emits & ~is_null)[:1]:
            ends = name_list(states)[sources[i]], name_list(states)[targets[i]]
            raise InputError(
                Message(
                    f"the transition {ends} has no emissions; give it some, or move it to ",
                    Option("nulls"),
                )
            )
        if silent is not None and silent.any():
            raise InputError(
                Message(
                    "with emission on arcs no state emits; use ",
                    Option("nulls"),
                    " in place of ",
                    Option("silent"),
                )
            )
        silent = np.zeros(count, np.bool_)
    silent = ~emits[output_of] if silent is None else silent
    for i in np.flatnonzero(silent & emits[output_of])[:1] if not on_arcs else ():
        raise InputError(
            f"the state {name_list(states)[i]!r} is listed as silent, but has emissions"
        )
    first = group_by(emitters, len(emits))[0]
    second, offsets = group_by(emissions.places[-1][first], len(symbols))
    order = first[second]
    return HmmTables(
        *(states, symbols, start, stop, silent, start_emits and not on_arcs, on_arcs),
        *(sources, targets, values, is_null),
        *(offsets, emitters[order].astype(np.int32), emissions.values[order]),
        *(written, output_of),
    )


class _Given:
    """One argument: nested dicts, a SciPy sparse matrix, or anything that NumPy can read."""

    def __init__(self, what: str, table: Any, depth: int) -> None:
        self.what, self.depth = what, depth
        self.shape: tuple[int, ...] | None = None
        self.mentioned: list[dict[Any, None]] = [{} for _ in range(depth)]
        self.keys: list[Any]
        if isinstance(table, Mapping):
            values: list[Any] = []
            self.keys = [[] for _ in range(depth)]
            self._flatten(table, (), values)
            self.values = as_floats(values, what)
            if self.values.ndim != 1:
                raise InputError(f"{what} must hold a single number for each key")
        elif hasattr(table, "tocoo"):
            cells = table.tocoo(copy=True)
            cells.sum_duplicates()
            self.shape, self.keys = cells.shape, list(cells.coords)
            self.values = as_floats(cells.data, what)
        else:
            array = as_floats(table, what)
            self.shape, self.keys = array.shape, list(np.nonzero(np.atleast_1d(array)))
            self.values = array[array != 0]
        if self.shape is not None and len(self.shape) != depth:
            raise InputError(f"{what} has shape {self.shape}; give a {depth}-D array or a dict")
        check_probabilities(self.values, self._describe, most=_ONE)

    def cells(self, axes: Sequence[Symbols]) -> Cells:
        """Return the cells above zero, placed by the names of each axis."""
        if self.shape is None:
            places = [self._places(axis, names) for axis, names in enumerate(axes)]
            self._check_distinct(places, axes)
        elif self.shape != (shape := tuple(map(len, axes))):
            sizes = f"{len(axes[0])} states" + f" and {len(axes[-1])} symbols" * (
                axes[-1] is not axes[0]
            )
            hint = "; a row is a state, so transpose it" * (
                self.shape[0] != self.shape[-1] == shape[0]
            )
            raise InputError(f"{self.what} has shape {self.shape}, but {sizes} need {shape}{hint}")
        else:
            places = [keys.astype(np.int64, copy=False) for keys in self.keys]
        kept = self.values > 0
        return Cells(tuple(place[kept] for place in places), self.values[kept])

    def _flatten(self, table: Mapping[Any, Any], path: tuple[Any, ...], values: list[Any]) -> None:
        if len(path) == self.depth - 1:
            for keys, key in zip(self.keys, path, strict=False):
                keys.extend([key] * len(table))
            self.keys[-1].extend(table)
            self.mentioned[-1].update(dict.fromkeys(table))
            values.extend(table.values())
            return
        for key, row in table.items():
            inner = key if self.depth == 3 else (key,)
            if not isinstance(inner, tuple) or len(inner) != self.depth - 1:
                raise InputError(f"{self.what} has the key {key!r}; on arcs, use (source, target)")
            if not isinstance(row, Mapping):
                raise InputError(f"{self.what}[{key!r}] is {row!r}; give a dict of probabilities")
            for mentioned, name in zip(self.mentioned, inner, strict=False):
                mentioned[name] = None
            self._flatten(row, inner, values)

    def _places(self, axis: int, names: Symbols) -> Longs:
        places = {name: position_of(names, name) for name in self.mentioned[axis]}
        for name in (name for name, place in places.items() if place < 0):
            raise InputError(
                f"{self.what} names {name!r}, which is not one of: {listing(list(names))}"
            )
        return np.fromiter(map(places.__getitem__, self.keys[axis]), np.int64, len(self.values))

    def _check_distinct(self, places: list[Longs], axes: Sequence[Symbols]) -> None:
        flat = np.ravel_multi_index(places, [max(1, len(names)) for names in axes])
        order = np.argsort(flat, kind="stable")
        for i in order[1:][np.diff(flat[order]) == 0][:1].tolist():
            raise InputError(f"{self._describe(i)} is given twice, under names that read the same")

    def _describe(self, i: int) -> str:
        if self.shape is None:
            return self.what + "".join(f"[{keys[i]!r}]" for keys in self.keys)
        return f"{self.what}[{', '.join(str(keys[i]) for keys in self.keys)}]"


def _is_on_arcs(emissions: Any) -> bool:
    if isinstance(emissions, Mapping):
        return any(isinstance(key, tuple) for key in emissions)
    shape = (
        emissions.shape if hasattr(emissions, "shape") else as_floats(emissions, "emissions").shape
    )
    return len(shape) == 3


def _names(what: str, given: Iterable[Name] | None, mentions: list[tuple[_Given, int]]) -> Symbols:
    """Return the names given; else numbers, if an array sets the size; else those in the dicts."""
    sizes = [part.shape[axis] for part, axis in mentions if part.shape is not None]
    if given is None and sizes:
        return Symbols(range(sizes[0]))
    if given is None:
        names = (as_name(name, f"a {what}") for part, i in mentions for name in part.mentioned[i])
        given = {str(name): name for name in names}.values()
    if not isinstance(given, Iterable) or isinstance(given, set | frozenset):
        raise InputError(f"{what}s is {given!r}; give a list of names")
    if isinstance(given, Mapping):
        if set(given.values()) != set(range(len(given))):
            raise InputError(f"{what}s must map the names to 0, 1, 2, ..., or be a list of them")
        given = sorted(given, key=given.__getitem__)
    given = list(given)
    for name in (FAILURE, OTHER):
        if name in given:
            raise InputError(f"{name} is reserved for machines' special arcs; rename the {what}")
    if what != "symbol":  # `Symbols` makes these two checks too, but calls every name a symbol.
        times = Counter(str(as_name(name, f"a {what}")) for name in given)
        repeated = [as_name(name, what) for name in given if times[str(as_name(name, what))] > 1]
        if repeated:
            raise InputError(f"the {what} {repeated[0]!r} is listed twice; list each {what} once")
    return Symbols(given)


def _dense(cells: Cells, count: int) -> Floats:
    values = np.zeros(count)
    values[cells.places[0]] = cells.values
    return values


def _outputs(given: Any, states: Symbols, on_arcs: bool) -> tuple[Symbols, Ints]:
    if on_arcs:
        raise InputError(
            Message(
                "with emission on arcs, states have no emissions to share; leave ",
                Option("outputs"),
                " out",
            )
        )
    if isinstance(given, Mapping):
        for state in (state for state in states if state not in given):
            raise InputError(f"outputs lacks the state {state!r}; say what each state writes")
        given = [given[state] for state in states]
    written = [as_name(name, "an output") for name in given] if isinstance(given, Iterable) else []
    if len(written) != len(states):
        raise InputError(f"outputs is {given!r}; give a name for each of {len(states)} states")
    distinct = list({str(name): name for name in written}.values())
    is_numbers = all(isinstance(name, int) for name in distinct)
    names = _names("output", sorted(distinct) if is_numbers else distinct, [])
    return names, np.fromiter(map(position_finder(names), written), np.int32, len(written))


def _marked(names: Iterable[Name] | None, states: Symbols) -> Flags:
    names = () if names is None else names
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise InputError(f"silent is {names!r}; give a list of states")
    marked = np.zeros(len(states), np.bool_)
    for name in names:
        if name not in states:
            raise InputError(f"silent names {name!r}, which is not one of: {listing(list(states))}")
        marked[position_of(states, name)] = True
    return marked
