"""Deferred rational operations give the machines that the operations on arrays give."""

import copy
import pickle
import random
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import wfst
from wfst.core.symbols import epsilon_name, names_and_labels
from wfst.machines.deferred import machine as deferred
from wfst.machines.fst import as_named_graph, graph_of

TEXTS = ["", "a", "ab", "cab", "né", "e\u0301", "\u212b", "\xc5", "a\0", "\1\2", "語", "ab" * 120]
WORDS = ["a", "b", "\1", "cat", "dog", "é", 1, 2, 97, "7", 7, "[BOS]", "new york"]


def everything(fst):
    graph = graph_of(fst)
    columns = graph.offsets, graph.targets, graph.inputs, graph.outputs, graph.costs, graph.finals
    tables = [
        None if table is None else (list(names_and_labels(table)), epsilon_name(table))
        for table in (fst.input_symbols, fst.output_symbols)
    ]
    arrays = [(column.dtype, column.tobytes()) for column in columns]
    return graph.start, arrays, tables, fst.states, as_named_graph(fst).semiring


def random_leaf(rng, with_words):
    kind = rng.randrange(12 if with_words else 6)
    if kind < 2:
        return wfst.acceptor(rng.choice(TEXTS[:5]))
    if kind < 5:
        texts = TEXTS if rng.random() < 0.2 else TEXTS[:5]
        return wfst.cross(rng.choice(texts), rng.choice(texts))
    if kind == 5:
        return wfst.string_map(
            [("ab", "x", 0.5), ("c" * rng.choice([1, 150]), "", 2)], weights="cost"
        )
    if kind < 9:
        return wfst.cross(rng.sample(WORDS, 2), rng.sample(WORDS, rng.randrange(3)))
    if kind < 11:
        arcs = [("p", "q", "dog", "b", 1.0), ("q", "p", "a", None, 0.25)]
        return wfst.Fst.from_arcs(arcs, start="q", finals={"p": 1, "q": 0.5}, weights="probability")
    bare = wfst.Fst.from_arrays([1], [0], [97], [3], [1], start=1, finals={0: 0}, weights="cost")
    return rng.choice([wfst.Fst(), wfst.acceptor(wfst.OTHER), bare])


def random_machines(seed):
    rng = random.Random(seed)
    pool = [random_leaf(rng, seed % 2) for _ in range(5)]
    for _ in range(14):
        a, b, c = rng.choice(pool[-3:]), rng.choice(pool), random_leaf(rng, seed % 2)
        kind = rng.randrange(12)
        if kind < 4:
            pool.append([a.union, a.concat][kind % 2](rng.choice([b, c])))
        elif kind == 4:
            pool.append(rng.choice([c.union, c.concat])(a, b))
        elif kind == 5:
            pool.append(a.closure(*rng.choice([(0,), (1,), (2,), (0, 0), (0, 1), (1, 3), (2, 2)])))
        elif kind == 6:
            pool.append(a.weighted(cost=rng.choice([0.1, 0.7, -0.3, 0.0, float("inf")])))
        elif kind == 7:
            pool.append(a.weighted(probability=rng.random()))
        elif kind == 8:
            pool.append(a.invert())
        elif kind < 11:
            pool.append(a.project(rng.choice(["input", "output"])))
        else:
            assert b.num_states >= 0  # It is built, but what was made from it is not.
    return pool[::-1]


def test_random_expressions_equal_the_operations_on_arrays(monkeypatch):
    found = [list(map(everything, random_machines(seed))) for seed in range(100)]
    for name in "strings", "prefix_tree", "cross", "combined", "closure", "weighted", "sided":
        monkeypatch.setattr(deferred, name, lambda *_, **__: None)
    for seed, machines in enumerate(found):
        assert machines == list(map(everything, random_machines(seed))), seed


def random_grammar(seed):
    """Return what each step of a small grammar gives: a machine or an error, and any warnings."""
    rng = random.Random(seed)
    texts = ["", "a", "b", "ab", "ba", "abb", "é"]
    pool, results = [wfst.union(*rng.sample(texts, 3)), wfst.acceptor("a", cost=0.5)], []
    steps = [
        lambda a, b: a | b,
        lambda a, b: a + b,
        lambda a, b: a @ b,
        lambda a, b: a.closure() @ (a | b).closure(),
        lambda a, b: wfst.cross(a, b),
        lambda a, b: wfst.cross(a, rng.choice(texts)) | wfst.cross(rng.choice(texts), "c"),
        lambda a, b: wfst.union(*rng.choices(texts, k=3)).weighted(cost=rng.random()),
        lambda a, b: a.optimize(),
        lambda a, b: (a | b).optimize(semiring=wfst.semirings.TROPICAL),
        lambda a, b: a.optimize() | ["a", "word", 98],
    ]
    for _ in range(10):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                pool.append(rng.choice(steps)(rng.choice(pool[-3:]), rng.choice(pool[:4])))
            except wfst.InputError as error:
                results.append(str(error))
        results += [str(warning.message) for warning in caught]
    for fst in pool:
        pairs = as_named_graph(pickle.loads(pickle.dumps(fst))).state_pairs
        results += everything(fst), pairs and pairs.keys.tolist()
    return results


def random_operand(rng, kind):
    """Return a small machine of words, numbers or bare labels, or one with phi or rho arcs."""
    names = {"words": WORDS[:8], "numbers": [1, 2, 3, 97], "bare": [1, 2, 255]}.get(kind, "abc")
    read, written = (rng.choices(names, k=rng.randrange(3)) for _ in range(2))
    a, b = rng.sample(names, 2)
    first = rng.choice([wfst.FAILURE, wfst.OTHER]) if kind == "special" else b
    states = rng.choice([(0, 1), ("p", "q")])
    arcs = [(*states, first, None, 0.3), (*states, a, a, 0.1), (states[1], states[1], b, a, 0.7)]
    machine = rng.choice(
        [
            wfst.acceptor(read),
            wfst.acceptor(read, cost=0.25),
            wfst.cross(read, written),
            wfst.string_map([([a], [b]), ([b, a], written)]),
            wfst.union([a], [b]).closure(),
            wfst.Fst.from_arcs(arcs, start=states[0], finals={states[1]: 0.2}, weights="cost"),
        ]
    )
    return machine.with_symbols(None, None) if kind == "bare" else machine


def random_mixture(seed):
    rng, kinds = random.Random(seed), ["words", "numbers", "bare", "characters", "special"]
    kinds = [kinds[seed % 5]] if seed % 3 else rng.sample(kinds, 2)
    pool, results = [random_operand(rng, rng.choice(kinds)) for _ in range(5)], []
    steps = [
        lambda a, b: a | b,
        lambda a, b: b + a,
        lambda a, b: a.union(b, pool[0], b.closure()),
        lambda a, b: a @ b,
        lambda a, b: (a | b) @ (b | a).closure(),
        lambda a, b: wfst.cross(a, b),
        lambda a, b: (a | b).project("input").closure() - b.project("input"),
        lambda a, b: a.invert().priority_union(b),
        lambda a, b: (a | b).weighted(cost=0.1).closure(1, 2),
        lambda a, b: b.optimize(),
        lambda a, b: (a | b).optimize(semiring=wfst.semirings.VITERBI),
    ]
    for _ in range(8):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                pool.append(rng.choice(steps)(rng.choice(pool[-4:]), rng.choice(pool[:6])))
            except wfst.InputError as error:
                results.append(str(error))
        results += [str(warning.message) for warning in caught]
    return results + list(map(everything, pool[::-1]))


def test_words_numbers_bare_labels_and_phi_give_what_the_arrays_give(monkeypatch):
    monkeypatch.delenv("WFST_JIT", raising=False)
    found = list(map(random_mixture, range(45)))
    monkeypatch.setenv("WFST_JIT", "never")
    for name in "strings", "prefix_tree", "cross", "combined", "closure", "weighted", "sided":
        monkeypatch.setattr(deferred, name, lambda *_, **__: None)
    for seed, results in enumerate(found):
        assert results == random_mixture(seed), seed


def test_a_list_can_change_after_its_machine_is_made():
    numbers, words = [1, 2], ["a", "cat"]
    machine = wfst.acceptor(numbers) + wfst.acceptor(words)
    numbers[0], words[1] = 2, "dog"
    assert machine.shortest_path().input == [1, 2, "a", "cat"]


def test_random_grammars_equal_those_made_by_the_kernels(monkeypatch):
    monkeypatch.delenv("WFST_JIT", raising=False)
    found = list(map(random_grammar, range(60)))
    monkeypatch.setenv("WFST_JIT", "never")
    monkeypatch.setattr(deferred, "prefix_tree", lambda _: None)
    for seed, results in enumerate(found):
        assert results == random_grammar(seed), seed


def chain(step, length, first="a"):
    machine = wfst.acceptor(first)
    for _ in range(length):
        machine = step(machine)
    return machine


@pytest.mark.parametrize(
    ("step", "states"),
    [
        (lambda m: m | "b", 3),
        (lambda m: "b" | m, 3),
        (lambda m: m + "b", 2),
        (lambda m: "b" + m, 2),
    ],
)
def test_a_deep_chain_can_be_pickled_and_copied(step, states):
    assert pickle.loads(pickle.dumps(chain(step, 3000))).num_states == 2 + 3000 * states
    assert copy.deepcopy(as_named_graph(chain(step, 3000))).graph.num_states == 2 + 3000 * states


def test_a_deep_chain_is_freed_on_a_small_stack():
    word, lengths = wfst.acceptor(["word"]), []
    machines = [chain(lambda m: m | word, 30_000)]
    before = threading.stack_size(1 << 18)
    try:
        thread = threading.Thread(target=lambda: lengths.append(machines.clear() or len(machines)))
        thread.start()
    finally:
        threading.stack_size(before)
    thread.join()
    assert lengths == [0]


@pytest.mark.parametrize("first", ["a", ["word"], [7], wfst.OTHER, wfst.FAILURE])
def test_a_chain_is_built_once(first, monkeypatch):
    calls, lay_out = [], deferred.lay_out
    monkeypatch.setattr(deferred, "lay_out", lambda *args: calls.append(1) or lay_out(*args))
    machine = chain(lambda m: m | wfst.cross("ab", "c").weighted(cost=1), 500, first)
    assert not calls
    assert (machine.num_states, machine.decode("ab").output, len(calls)) == (2002, ["c"], 1)


def test_doubling_and_nested_closures_have_the_sizes_of_their_definitions():
    assert chain(lambda m: m + m, 18).num_arcs == 2**19 - 1
    assert chain(lambda m: m.closure(), 100).num_arcs == 1 + sum(range(2, 102))


def test_threads_get_the_same_arrays():
    with ThreadPoolExecutor(4) as pool:
        graphs = list(pool.map(graph_of, [chain(lambda m: m | "bc", 5000)] * 4))
    assert all(graph is graphs[0] for graph in graphs)


def test_errors_come_from_the_call_that_causes_them():
    with pytest.raises(wfst.LimitError, match="the copies would have"):
        wfst.acceptor("abc").closure(10**9)
    with pytest.raises(wfst.InputError, match="without reading it"):
        wfst.cross("a", wfst.OTHER)
    with pytest.raises(wfst.InputError, match="cost is nan"):
        wfst.acceptor("a", cost=float("nan"))
