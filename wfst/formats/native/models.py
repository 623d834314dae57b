"""Machines and models in `.wfst` files. A file is checked as closely as a user's arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfst.core.arrays import INF, LARGEST_ID, Floats, Indices, Longs, owners_of
from wfst.core.errors import FormatError, WfstError, problem_of, require
from wfst.core.graph import NO_STATE, Graph
from wfst.core.messages import Message
from wfst.core.semirings import LOG, TROPICAL
from wfst.core.symbols import Symbols, epsilon_name, label_array, set_epsilon_name
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.validation import check_probabilities
from wfst.formats.native.container import Arrays, under, within
from wfst.inference.emissions import Emissions
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED, State, as_state, listed_states
from wfst.machines.build.from_arcs import check_labels
from wfst.machines.cascade import Cascade, max_arcs_of
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of, semiring_of
from wfst.machines.model import Model
from wfst.models.gaussian.emissions import GaussianMixtures, Gaussians
from wfst.models.hmm.model import Hmm, hmm_from_tables, tables_of
from wfst.models.hmm.tables import HmmTables
from wfst.models.ngram.model import NGram, ngram_from_trie, trie_of, vocabulary_of
from wfst.models.ngram.trie import MARKS, link_suffixes

_GRAPH = {
    "offsets": "i8",
    "targets": "i4",
    "inputs": "i4",
    "outputs": "i4",
    "costs": "f8",
    "finals": "f8",
}
_HMM = {
    "start": "f8",
    "silent": "?",
    "sources": "i4",
    "targets": "i4",
    "moves": "f8",
    "is_null": "?",
    "offsets": "i8",
    "emitters": "i4",
    "emissions": "f8",
}
_TRIE = {"firsts": "i8", "words": "i4", "costs": "f8", "offsets": "i4", "backoffs": "f8"}
_DENSITIES = ("weights", "means", "covariances", "floor")
_DAMAGE = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError


@contextmanager
def blaming(file: str) -> Iterator[None]:
    """Turn whatever damaged contents raise into a `FormatError`."""
    try:
        yield
    except FormatError as error:
        raise FormatError(error.problem, file) from None
    except _DAMAGE as error:
        detail = problem_of(error) if isinstance(error, WfstError) else str(error)
        if isinstance(error, KeyError):
            detail = f"it lacks {detail}"
        problem = Message("the file is damaged: ", detail, ". Copy or write it again")
        raise FormatError(problem, file) from None


def parts_of(model: Model) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays that hold `model`."""
    if isinstance(model, NGram):
        columns = {name: getattr(trie_of(model), name) for name in _TRIE}
        return {"kind": "ngram", "words": vocabulary_of(model).strings()}, columns
    if not isinstance(model, Cascade):
        return (
            _hmm_parts(tables_of(model)) if isinstance(model, Hmm) else _fst_parts(model.compile())
        )
    headers = []
    arrays: Arrays = {}
    for i, stage in enumerate(model.stages):
        header, own = parts_of(stage)
        headers.append(header)
        arrays |= under(str(i), own)
    return {"kind": "cascade", "stages": headers, "max_arcs": max_arcs_of(model)}, arrays


def density_parts(densities: Emissions | None) -> Arrays:
    """Return the arrays of Gaussians or their mixtures; none for None."""
    if densities is None:
        return {}
    if type(densities) not in (Gaussians, GaussianMixtures):
        raise FormatError(
            f"a file holds no code, so it cannot hold a {type(densities).__name__}; "
            "save the Hmm's tables and the emissions' own numbers"
        )
    parts = {name: getattr(densities, name, None) for name in _DENSITIES}
    arrays = {name: part for name, part in parts.items() if part is not None}
    shapes = {f"{name} shape": np.array(part.shape, np.int64) for name, part in arrays.items()}
    return {name: part.ravel() for name, part in arrays.items()} | shapes


def densities_in(arrays: Arrays) -> Emissions | None:
    """Undo `density_parts`."""
    parts = {n: arrays[n].reshape(arrays[f"{n} shape"]) for n in _DENSITIES if n in arrays}
    return (GaussianMixtures if "weights" in parts else Gaussians)(**parts) if parts else None


def model_in(header: dict[str, Any], arrays: Arrays) -> Model:
    """Undo `parts_of`."""
    if header["kind"] == "ngram":
        return _ngram(header, arrays)
    if header["kind"] == "cascade":
        stages = [model_in(each, within(str(i), arrays)) for i, each in enumerate(header["stages"])]
        return Cascade(*stages, max_arcs=header["max_arcs"])
    if header["kind"] not in ("fst", "hmm"):
        raise FormatError(f"the file holds a {header['kind']!r}; upgrade wfst to read it")
    return _fst(header, arrays) if header["kind"] == "fst" else _hmm(header, arrays)


def _fst_parts(fst: Fst) -> tuple[dict[str, Any], Arrays]:
    header: dict[str, Any] = {
        "kind": "fst",
        "start": graph_of(fst).start,
        "semiring": semiring_of(fst) and fst.semiring.name,
    }
    header["states"] = None if naming_of(fst).states is NUMBERED else fst.states
    arrays = {name: getattr(graph_of(fst), name) for name in _GRAPH}
    for side, table in (("input", fst.input_symbols), ("output", fst.output_symbols)):
        header[f"{side}_symbols"] = None if table is None else list(table)
        if table is not None:
            header[f"{side}_epsilon"], arrays[f"{side}_labels"] = (
                epsilon_name(table),
                label_array(table),
            )
    return header, arrays


def _fst(header: dict[str, Any], arrays: Arrays) -> Fst:
    graph = Graph(header["start"], **_typed(arrays, _GRAPH))
    count, start = graph.num_states, graph.start
    require(type(start) is int and (0 <= start < count if count else start == NO_STATE), "no start")
    _check_offsets(graph.offsets, count, graph.targets, graph.inputs, graph.outputs, graph.costs)
    _check_below(graph.targets, count)
    require(_are_costs(graph.costs, graph.finals), "a cost is NaN or -inf")
    tables = []
    for side, labels in (("input", graph.inputs), ("output", graph.outputs)):
        names, table = header[f"{side}_symbols"], None
        if names is not None:
            table = Symbols(dict(zip(names, arrays[f"{side}_labels"].tolist(), strict=True)))
            set_epsilon_name(table, str(header[f"{side}_epsilon"]))
        _check_below(labels, LARGEST_ID + 1)
        check_labels(labels, table, side)
        tables.append(table)
    states = NUMBERED
    if header["states"] is not None:
        names = list(map(_state, header["states"]))
        require(len(set(names)) == len(names) == count, "the states' names do not fit")
        states = listed_states(names)
    semiring = {"log": LOG, "tropical": TROPICAL, None: None}[header["semiring"]]
    return make_fst(graph, Naming(states, tables[0], tables[1]), semiring)


def _hmm_parts(hmm: HmmTables) -> tuple[dict[str, Any], Arrays]:
    header = {"kind": "hmm", "start_emits": hmm.start_emits, "on_arcs": hmm.on_arcs}
    names = {"states": list(hmm.states), "symbols": list(hmm.symbols)}
    arrays = {name: getattr(hmm, name) for name in _HMM}
    if hmm.shares_outputs:
        names["outputs"], arrays["output_of"] = list(hmm.outputs), hmm.output_of
    arrays |= density_parts(hmm.densities)
    return header | names, arrays if hmm.stop is None else arrays | {"stop": hmm.stop}


def _hmm(header: dict[str, Any], arrays: Arrays) -> Hmm:
    outputs = states = Symbols(list(header["states"]))
    output_of = np.arange(len(states), dtype=np.int32)
    if "outputs" in header:
        require(not header["on_arcs"], "outputs do not go with emission on arcs")
        outputs = Symbols(list(header["outputs"]))
        output_of = _typed(arrays, {"output_of": "i4"})["output_of"]
    hmm = HmmTables(
        states=states,
        outputs=outputs,
        output_of=output_of,
        densities=densities_in(arrays),
        symbols=Symbols(list(header["symbols"])),
        stop=_typed(arrays, {"stop": "f8"})["stop"] if "stop" in arrays else None,
        start_emits=bool(header["start_emits"]) and not header["on_arcs"],
        on_arcs=bool(header["on_arcs"]),
        **_typed(arrays, _HMM),
    )
    count, stop = len(hmm.states), hmm.start if hmm.stop is None else hmm.stop
    require(count == len(hmm.start) == len(hmm.silent) == len(stop), "the arrays differ in length")
    require(len(output_of) == count, "the arrays differ in length")
    _check_below(output_of, len(outputs))
    if isinstance(hmm.densities, Gaussians | GaussianMixtures):
        fits = hmm.densities.num_states == len(outputs) and not (hmm.symbols or hmm.on_arcs)
        require(fits, "the densities do not fit")
    moves = hmm.sources, hmm.targets, hmm.moves, hmm.is_null
    require(len({len(column) for column in moves}) == 1, "the arrays differ in length")
    _check_offsets(hmm.offsets, len(hmm.symbols), hmm.emitters, hmm.emissions)
    _check_below(np.append(hmm.sources, hmm.targets), count)
    _check_below(hmm.emitters, hmm.num_emitters)
    cells = owners_of(hmm.offsets).astype(np.int64) << 32 | hmm.emitters
    require(np.all(np.diff(cells) > 0), "the emissions are out of order")
    for values in (hmm.start, stop, hmm.moves, hmm.emissions):
        check_probabilities(values, lambda i: "a weight")
    require(hmm.start.any(), "no start")
    return hmm_from_tables(hmm)


def _ngram(header: dict[str, Any], arrays: Arrays) -> NGram:
    firsts, words, costs, offsets, backoffs = _typed(arrays, _TRIE).values()
    vocabulary = Vocabulary(header["words"]).shrink()
    size = len(vocabulary)
    require(size == len(header["words"]) and (*header["words"][:3],) == MARKS, "a word is amiss")
    require(firsts[:3].tolist() == [0, 1, size + 1], "the orders do not fit")
    _check_offsets(firsts, len(firsts) - 1, words, costs)
    _check_offsets(offsets.astype(np.int64) - 1, int(firsts[-2]), words[1:])
    fits = len(backoffs) == firsts[-2] and np.array_equal(offsets[firsts[:-1]], firsts[1:])
    require(fits and _are_costs(costs, backoffs), "the costs do not fit")
    _check_below(words, size)
    keys = owners_of(offsets.astype(np.int64)).astype(np.int64) << 32 | words[1:]
    require(np.all(np.diff(keys) > 0), "the n-grams are out of order")
    trie = link_suffixes(firsts, words, offsets)
    return ngram_from_trie(
        trie._replace(words=words, costs=costs, offsets=offsets, backoffs=backoffs), vocabulary
    )


def _typed(arrays: Arrays, types: dict[str, str]) -> Arrays:
    for name, kind in types.items():
        require(arrays[name].dtype == kind, f"{name} has a wrong type")
    return {name: arrays[name] for name in types}


def _check_offsets(offsets: Longs, rows: int, *columns: NDArray[Any]) -> None:
    rising = len(offsets) == rows + 1 and offsets[0] == 0 and np.all(offsets[1:] >= offsets[:-1])
    require(rising and all(len(c) == offsets[-1] for c in columns), "the offsets do not fit")


def _are_costs(*columns: Floats) -> bool:
    return all(column.min(initial=INF) > -INF for column in columns)


def _check_below(ids: Indices, limit: int) -> None:
    require(len(ids) == 0 or 0 <= ids.min() <= ids.max() < limit, "an index is out of range")


def _state(name: object) -> State:
    return tuple(map(_state, name)) if isinstance(name, list) else as_state(name)
