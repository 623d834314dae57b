"""Compiling rewrite rules, beside Pynini's `cdrewrite`."""

import random
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import wfst
from benchmarks.harness import agree, ratio, table


def rules() -> None:
    """Rules from one pair to thousands, over four letters and over valid UTF-8."""
    table("Rewrite rules, ms", ["rule", "wfst", "Pynini", "times faster", "arcs"], _rows())


def _rows() -> Iterator[list[object]]:
    import pynini
    from pynini.lib import utf8

    generator = random.Random(0)
    characters = [chr(0x4E00 + i) for i in generator.sample(range(20_000), 4000)]
    pairs = list(zip(characters[:2000], characters[2000:], strict=True))
    words = [("".join(generator.choices("abcdefghijklmnop", k=6)), "X") for _ in range(20)]
    valid, chinese = utf8.VALID_UTF8_CHAR.star, "".join(characters[::97])
    cases = [
        ("a → b / c _ d, over four letters", [("a", "b")], "c", "d", "cadcab", 50),
        ("a word at the end, over UTF-8", [("minutes", "minute")], " ", "[EOS]", "é minutes", 20),
        ("2,000 three-byte keys, over UTF-8", pairs, "", "", chinese, 5),
        ("20 words, over UTF-8", words, "", "", f"é{words[0][0]}a{words[1][0]}", 2),
    ]  # fmt: skip
    for name, entries, left, right, text, rounds in cases:
        sigma = valid if "UTF-8" in name else pynini.union(*"abcd").star
        parts = pynini.string_map(entries), pynini.accep(left), pynini.accep(right), sigma
        change, before, after, alphabet = map(_converted, parts)
        ours = partial(wfst.rewrite_rule, change, left=before, right=after, alphabet=alphabet)
        theirs = partial(pynini.cdrewrite, *parts)
        rule = ours()
        agree(
            name,
            bytes(rule.decode(list(text.encode())).output).decode() == (text @ theirs()).string(),
        )
        yield _row(name, ours, theirs, rounds, rule)

    with pynini.default_token_type("utf8"):
        sigma = pynini.union(*characters).optimize().star
        theirs = partial(pynini.cdrewrite, pynini.string_map(pairs), "", "", sigma)
        ours = partial(wfst.rewrite_rule, wfst.string_map(pairs))
        rule = ours()
        agree("characters", "".join(rule.decode(chinese).output) == (chinese @ theirs()).string())
        yield _row("2,000 characters, default alphabet", ours, theirs, 3, rule)


def _converted(fst: Any) -> wfst.Fst:
    """Return an unweighted machine of Pynini's as ours, without symbol tables."""
    arcs = [(q, a.nextstate, a.ilabel, a.olabel) for q in fst.states() for a in fst.arcs(q)]
    finals = np.array([float(fst.final(state)) for state in fst.states()])
    columns = np.array(arcs, np.int64).reshape(-1, 4).T
    return wfst.Fst.from_arrays(
        *columns, np.zeros(len(arcs)), start=fst.start(), finals=finals, weights="cost"
    )


def _row(
    name: str, ours: Callable[[], object], theirs: Callable[[], object], rounds: int, rule: wfst.Fst
) -> list[object]:
    times = [[_cpu_seconds(job) for job in (ours, theirs)] for _ in range(rounds)]
    own, peer = map(min, zip(*times, strict=True))
    return [name, f"{1e3 * own:.1f}", f"{1e3 * peer:.1f}", ratio(own, peer), f"{rule.num_arcs:,}"]


def _cpu_seconds(job: Callable[[], object]) -> float:
    began = time.process_time()
    job()
    return time.process_time() - began
