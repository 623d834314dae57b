"""The priority union that nemo-text-processing takes from Pynini's example of plurals."""

from wfst.compat.pynini import Fst, FstLike, difference, project, union


def _priority_union(q: FstLike, r: FstLike, sigma: FstLike) -> Fst:
    """Return `q`, and `r` for those inputs in `sigma` that `q` does not read."""
    return union(q, difference(sigma, project(q, "input")) @ r)


def __getattr__(name: str) -> None:
    raise AttributeError(f"wfst.compat.pynini lacks examples.plurals.{name}")
