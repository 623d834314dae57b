"""Composition against OpenFst, through pynini."""

from functools import partial
from typing import Any

import numpy as np

import wfst
from benchmarks.harness import agree, data, medians, peak_megabytes, ratio, table

FILTERS = ("auto", "sequence", "alt_sequence", "match")


def brought_in(machine: Any) -> wfst.Fst:
    """Return an OpenFst machine as an `Fst` whose labels go by number."""
    arcs = [
        (state, arc.nextstate, arc.ilabel, arc.olabel, float(arc.weight))
        for state in machine.states()
        for arc in machine.arcs(state)
    ]
    finals = [float(machine.final(state)) for state in machine.states()]
    columns = map(np.array, zip(*arcs, strict=True))
    return wfst.Fst.from_arrays(*columns, start=machine.start(), finals=finals, weights="cost")


def lexicon_and_model() -> None:
    import pywrapfst

    left = pywrapfst.Fst.read(str(data("openfst/large/lexicon_disamb.fst")))
    right = pywrapfst.Fst.read(str(data("openfst/large/earnest.mod")))
    lexicon, model = brought_in(left), brought_in(right)
    left, right = left.copy().arcsort("olabel"), right.copy().arcsort("ilabel")
    peers = [partial(pywrapfst.compose, left, right, compose_filter=name) for name in FILTERS]

    def unindexed() -> wfst.Fst:
        return lexicon.invert().invert() @ model.invert().invert()  # New machines: no cached index.

    ours, expected = lexicon @ model, brought_in(peers[FILTERS.index("alt_sequence")]())
    agree("the size", (ours.num_states, ours.num_arcs) == (expected.num_states, expected.num_arcs))
    agree("the best cost", np.isclose(ours.path_sum(), expected.path_sum()))
    cold, warm, *theirs = medians(unindexed, lambda: lexicon @ model, *peers, rounds=5)
    best = min(theirs)
    table(
        f"Composition: {ours.num_states:,} states and {ours.num_arcs:,} arcs, trimmed; peak "
        f"{peak_megabytes(unindexed):.0f} MB. OpenFst gets sorted arcs and its fastest filter, "
        f"{FILTERS[theirs.index(best)]}",
        ("job", "wfst ms", "OpenFst ms", "ratio"),
        [
            (job, f"{1e3 * time:,.0f}", f"{1e3 * best:,.0f}", ratio(time, best, 2))
            for job, time in (("indexing the arcs too", cold), ("arcs already indexed", warm))
        ],
    )
