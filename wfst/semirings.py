"""Semirings: the ways to combine weights along a path and across paths.

| semiring | `path_sum` gives |
|---|---|
| `REAL` | the total probability of all paths |
| `LOG` | the same as a cost, -ln p, which cannot underflow |
| `VITERBI` | the probability of the best path |
| `TROPICAL` | the cost of the best path |
| `BOOLEAN` | whether there is a path |
| `COUNTING` | the number of paths, as an exact integer |
| `KBest(k)` | the costs of the k best paths |
| `Expectation(value)` | the total cost, and the mean of a value that is summed along each path |
| your own `Semiring` | whatever its `plus` and `times` compute |
"""

from wfst.core.semirings import (
    BOOLEAN,
    COUNTING,
    LOG,
    REAL,
    TROPICAL,
    VITERBI,
    Expectation,
    Expected,
    KBest,
    Semiring,
)

__all__ = [
    "BOOLEAN",
    "COUNTING",
    "LOG",
    "REAL",
    "TROPICAL",
    "VITERBI",
    "Expectation",
    "Expected",
    "KBest",
    "Semiring",
]
