"""Difference, inversion, n-best and disambiguation as real grammars use them, beside Pynini.

Machines are over the bytes of UTF-8. Times are as in `benchmarks.grammars`.
"""

import random
import string
from collections.abc import Callable, Iterator
from typing import Any

import wfst
from benchmarks.grammars import least_seconds
from benchmarks.harness import agree, table

Job = Callable[[], Any]


def _ours(peer: Any) -> wfst.Fst:
    arcs = [
        (state, arc.nextstate, arc.ilabel, arc.olabel, float(arc.weight))
        for state in peer.states()
        for arc in peer.arcs(state)
    ]
    finals = [float(peer.final(state)) for state in peer.states()]
    columns = zip(*arcs, strict=True)
    return wfst.Fst.from_arrays(*columns, start=peer.start(), finals=finals, weights="cost")


def _jobs() -> Iterator[tuple[str, Job, Job]]:
    import pynini
    from pynini.lib import byte, utf8

    rng = random.Random(0)
    words = ["".join(rng.choices(string.ascii_lowercase, k=rng.randint(3, 9))) for _ in range(5000)]
    char, spaces = utf8.VALID_UTF8_CHAR, pynini.union(" ", "\t", "\n", "\r", "\xa0").optimize()
    sigma = pynini.closure(char)
    lexicon = pynini.string_map(words).optimize()
    pairs = {
        "digits - one": (byte.DIGIT, pynini.accep("0")),
        "characters - spaces": (char, spaces),
        "any text - a word": (sigma, pynini.accep("one")),
        "any text - 20 words": (sigma, pynini.union(*words[:20])),
        "any text - 500 words": (sigma, pynini.string_map(words[:500])),
        "any text - texts with a word": (sigma, sigma + "one" + sigma),
        "5,000 words - 20": (lexicon, pynini.union(*words[:20])),
    }
    for name, (a, b) in pairs.items():
        x, y = _ours(a), _ours(b)
        agree(name, (x - y).equivalent(_ours(a - b)))
        # A new right operand each time, so that nothing cached with it is used again.
        yield name, lambda x=x, y=y: x - y.weighted(cost=0), lambda a=a, b=b: a - b
    x, a = wfst.cross("cat", "chat") | "dog", pynini.cross("cat", "chat") | "dog"
    yield "`invert`", x.invert, lambda: pynini.invert(a)
    yield "`project`", lambda: x.project("output"), lambda: pynini.project(a, "output")

    def choice() -> Any:
        word = rng.choice(words)
        return pynini.union(
            *[
                pynini.accep(word, weight=rng.random()) @ pynini.cross(word, rng.choice(words))
                for _ in range(4)
            ]
        )

    peer = pynini.accep("")
    for _ in range(20):
        peer += choice()
    lattice = _ours(peer)
    for n in 1, 10, 100:
        yield (
            f"the {n} best of a sentence's lattice",
            lambda n=n: lattice.weighted(cost=0).keep_best(n),
            lambda n=n: pynini.shortestpath(peer, nshortest=n),
        )
    yield (
        "the best output of that lattice's input",
        lambda: lattice.disambiguate(best_output=True),
        lambda: pynini.determinize(pynini.rmepsilon(peer), det_type="disambiguate"),
    )
    late = (sigma + "a" + byte.LOWER**12 | sigma + "ab" + byte.LOWER**11).rmepsilon()
    yield (
        "`disambiguate`, two patterns",
        _ours(late).disambiguate,
        lambda: pynini.disambiguate(late),
    )


def operations() -> None:
    """Time each operation by itself."""

    def rows() -> Iterator[list[str]]:
        for name, *jobs in _jobs():
            ours, theirs = least_seconds(*jobs, calls=3, rounds=10)
            yield [name, f"{ours * 1e6:,.0f}", f"{theirs * 1e6:,.0f}", f"{ours / theirs:.1f}"]

    table("Algebra", ["job", "wfst (µs)", "Pynini (µs)", "times as long"], rows())
