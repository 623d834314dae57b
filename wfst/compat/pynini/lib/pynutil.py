"""Insertion, deletion, weighting and joining."""

from typing import Any

from wfst.compat.pynini import Fst, FstLike, accep, concat, cross


def add_weight(expr: FstLike, weight: Any) -> Fst:
    """Return `expr` with `weight` at the start of each path."""
    arc_type = expr.arc_type() if isinstance(expr, Fst) else "standard"
    return accep("", weight=weight, arc_type=arc_type).concat(expr)


def insert(expr: FstLike, weight: Any = None) -> Fst:
    """Return the transducer that reads nothing and writes `expr`."""
    fst = cross("", expr)
    return fst if weight is None else add_weight(fst, weight)


def delete(expr: FstLike, weight: Any = None) -> Fst:
    """Return the transducer that reads `expr` and writes nothing."""
    fst = cross(expr, "")
    return fst if weight is None else add_weight(fst, weight)


def join(expr: FstLike, sep: FstLike) -> Fst:
    """Return one or more of `expr`, with `sep` between them."""
    return concat(expr, concat(sep, expr).closure())
