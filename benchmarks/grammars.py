"""Building grammars from small machines, call by call, beside Pynini.

Times are the least thread CPU time of several rounds, in which the two libraries take turns.
"""

import random
import string
import time
from collections.abc import Callable, Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any

import wfst
from benchmarks.harness import agree, ratio, table


def _libraries() -> tuple[SimpleNamespace, SimpleNamespace]:
    """Return the same calls for each library. Counting the states makes ours build its arrays."""
    import pynini

    ours = SimpleNamespace(
        acceptor=wfst.acceptor,
        weighted=lambda text, cost: wfst.acceptor(text, cost=cost),
        cross=wfst.cross,
        union=wfst.union,
        closure=wfst.Fst.closure,
        optimize=wfst.Fst.optimize,
        states=lambda machine: machine.num_states,
        apply=lambda machine, text: "".join(machine.decode(text).output),
    )
    theirs = SimpleNamespace(
        acceptor=pynini.accep,
        weighted=lambda text, cost: pynini.accep(text, weight=cost),
        cross=pynini.cross,
        union=pynini.union,
        closure=pynini.closure,
        optimize=pynini.optimize,
        states=pynini.Fst.num_states,
        apply=lambda machine, text: pynini.shortestpath(text @ machine).project("output").string(),
    )
    return ours, theirs


def least_seconds(*jobs: Callable[[], object], calls: int, rounds: int) -> list[float]:
    def seconds(job: Callable[[], object]) -> float:
        began = time.thread_time()
        for _ in range(calls):
            job()
        return (time.thread_time() - began) / calls

    times = [list(map(seconds, jobs)) for _ in range(rounds)]
    return list(map(min, zip(*times, strict=True)))


def _digits(lib: Any) -> Any:
    digit = lib.cross("1", "one") | lib.cross("2", "two") | lib.cross("3", "three")
    number = digit + lib.closure(lib.acceptor(" ") + digit)
    allowed = lib.closure(lib.acceptor("1") | lib.acceptor("2") | lib.acceptor(" "))
    return lib.optimize(allowed @ number)


def _plurals(lib: Any) -> Any:
    stem = lib.weighted("cat", 0.5) | lib.weighted("car", 1.5) | lib.weighted("fox", 1)
    noun = stem + (lib.cross("+", "s") | lib.acceptor(""))
    return lib.optimize(noun + lib.closure(lib.acceptor(" ") + noun))


def _times(lib: Any) -> Any:
    hour = lib.cross(lib.union("1", "01"), "one") | lib.cross(lib.union("2", "02"), "two")
    minute = lib.cross(":00", "") | lib.cross(":30", " thirty")
    return lib.optimize(hour + minute + lib.closure(lib.union("am", "pm"), 0, 1))


def _built(build: Callable[[Any], Any], lib: Any) -> object:
    return lib.states(build(lib))


def _single_calls(lib: Any) -> dict[str, Callable[[], object]]:
    cat, dog = lib.acceptor("cat"), lib.acceptor("dog")
    either = cat | dog
    return {
        "`acceptor`": lambda: lib.acceptor("cat"),
        "`+`": lambda: cat + dog,
        "`\\|`": lambda: cat | dog,
        "`closure`": lambda: lib.closure(cat),
        "`+`, and its arrays": lambda: lib.states(cat + dog),
        "`@`": lambda: lib.states(cat @ cat),
        "`optimize`": lambda: lib.states(lib.optimize(either)),
    }


def small() -> None:
    """Time single calls on machines of a few arcs, and whole small grammars."""
    libraries = _libraries()

    def row(name: str, jobs: list[Any]) -> list[str]:
        ours, theirs = least_seconds(*jobs, calls=20, rounds=40)
        return [name, f"{ours * 1e6:.1f}", f"{theirs * 1e6:.1f}", f"{ours / theirs:.1f}"]

    def rows() -> Iterator[list[str]]:
        ours, theirs = map(_single_calls, libraries)
        for name in ours:
            yield row(name, [ours[name], theirs[name]])
        for build, text in (_digits, "2 1"), (_plurals, "cat+ fox"), (_times, "02:30pm"):
            agree(build.__name__, len({lib.apply(build(lib), text) for lib in libraries}) == 1)
            yield row(
                f"grammar of {build.__name__[1:]}", [partial(_built, build, x) for x in libraries]
            )

    table("Small machines", ["job", "wfst (µs)", "Pynini (µs)", "times as long"], rows())


def chain() -> None:
    """Time a loop that adds one pair of words to a union at each turn, and then optimizes."""
    ours, theirs = _libraries()
    rng = random.Random(0)
    words = [
        "".join(rng.choices(string.ascii_lowercase, k=rng.randint(3, 9))) for _ in range(20_000)
    ]
    pairs = list(dict(zip(words[::2], words[1::2], strict=True)).items())

    def copying(lib: Any, count: int) -> Any:
        machine = lib.cross(*pairs[0])
        for pair in pairs[1:count]:
            machine = machine | lib.cross(*pair)
        return machine.optimize()

    def in_place(count: int) -> Any:
        machine = theirs.cross(*pairs[0])
        for pair in pairs[1:count]:
            machine.union(theirs.cross(*pair))
        return machine.optimize()

    def rows() -> Iterator[list[str]]:
        for count in 1000, 3000, 9000:
            agree("the states", copying(ours, count).num_states == in_place(count).num_states())
            jobs = [partial(copying, ours, count), partial(in_place, count)]
            mine, best = least_seconds(*jobs, calls=1, rounds=3)
            same = ["", ""]
            if count <= 3000:
                (copied,) = least_seconds(partial(copying, theirs, count), calls=1, rounds=1)
                same = [f"{copied:.2f}", ratio(mine, copied, 1)]
            yield [f"{count:,}", f"{mine:.3f}", *same, f"{best:.3f}", ratio(mine, best)]

    columns = ["pairs", "wfst (s)", "Pynini (s)", "ratio", "Pynini in place (s)", "ratio"]
    table("A loop of unions", columns, rows())
    _kinds_of_symbol()


def _kinds_of_symbol() -> None:
    """Time the same loop, up to its arrays, over each kind of symbol."""
    count = 500

    def loop(first: Any, pair: Callable[[int], tuple[Any, Any]]) -> int:
        machine = wfst.acceptor(first)
        for i in range(1, count):
            machine = machine | wfst.cross(*pair(i))
        return machine.num_states

    jobs = {
        "characters": partial(loop, "a", lambda i: (f"a{i}", f"b{i}")),
        "characters, and a rho arc": partial(loop, wfst.OTHER, lambda i: (f"a{i}", f"b{i}")),
        "numbers": partial(loop, [1], lambda i: ([i, 3], [i + 1])),
        "words": partial(loop, ["the"], lambda i: ([f"a{i}", "the"], [f"b{i}"])),
    }
    times = zip(jobs, least_seconds(*jobs.values(), calls=1, rounds=10), strict=True)
    rows = ([name, f"{took / count * 1e6:.0f}"] for name, took in times)
    table("A pair that is made and added to a union", ["symbols", "µs"], rows)
