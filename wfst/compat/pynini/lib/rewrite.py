"""Applies a rule to a string, for its best output, its n best, or all of them.

A lattice here is an acceptor of outputs. Pynini cuts one short when determinization makes it
`state_multiplier` times as large. Ours are complete, so that option has no effect.
"""

from typing import Any

from wfst.compat import pynini
from wfst.compat.pynini import Fst, FstLike

_TIE = 1e-6  # Costs that are closer than this are equal.


class Error(Exception):
    """A rule has no output for a string, or has several where one was asked for."""


def _compiled(string: FstLike, rule: Fst, token_type: Any) -> Fst:
    if isinstance(string, Fst):
        return string
    arc_type = rule.arc_type() if isinstance(rule, Fst) else "standard"
    return pynini.accep(string, arc_type=arc_type, token_type=token_type)


def _checked(lattice: Fst) -> Fst:
    if lattice.start() == pynini.NO_STATE_ID:
        raise Error("Composition failure")  # Programs match these words.
    return lattice


def rewrite_lattice(string: FstLike, rule: Fst, token_type: Any = None) -> Fst:
    """Return the lattice of the outputs of `rule` for `string`, without epsilons."""
    return _checked(_compiled(string, rule, token_type) @ rule).project("output").rmepsilon()


def lattice_to_dfa(lattice: Fst, optimal_only: bool, state_multiplier: int = 4) -> Fst:
    """Return the deterministic form of a lattice, or of just its cheapest paths."""
    return pynini.determinize(pynini.prune(lattice, weight=_TIE) if optimal_only else lattice)


def lattice_to_nshortest(lattice: Fst, nshortest: int) -> Fst:
    """Return the lattice of the `nshortest` cheapest distinct strings."""
    return pynini.shortestpath(lattice, nshortest=nshortest, unique=True)


def lattice_to_top_string(lattice: Fst, token_type: Any = None) -> str:
    """Return a cheapest string of a lattice."""
    return pynini.shortestpath(lattice).string(token_type)


def lattice_to_strings(lattice: Fst, token_type: Any = None) -> list[str]:
    """Return the string of each path of an acyclic lattice."""
    return list(lattice.paths(output_token_type=token_type).ostrings())


def lattice_to_one_top_string(lattice: Fst, token_type: Any = None) -> str:
    """Return the only string of a deterministic lattice, or raise `Error` if it has more."""
    paths = lattice.paths(output_token_type=token_type)
    if paths.done():
        return ""
    first = paths.ostring()
    paths.next()
    if not paths.done():
        both = f"{first!r} and {paths.ostring()!r}"
        raise Error(f"Multiple top rewrites found: {both} (weight: {paths.weight()})")
    return first


def matches(
    istring: FstLike,
    ostring: FstLike,
    rule: Fst,
    input_token_type: Any = None,
    output_token_type: Any = None,
) -> bool:
    """Say whether `ostring` is an output for `istring`. Raises `Error` if that has none at all."""
    lattice = rewrite_lattice(istring, rule, input_token_type)
    return (lattice @ _compiled(ostring, rule, output_token_type)).start() != pynini.NO_STATE_ID


def rewrites(
    string: FstLike,
    rule: Fst,
    input_token_type: Any = None,
    output_token_type: Any = None,
    state_multiplier: int = 4,
) -> list[str]:
    """Return every distinct output."""
    lattice = rewrite_lattice(string, rule, input_token_type)
    return lattice_to_strings(lattice_to_dfa(lattice, False), output_token_type)


def top_rewrites(
    string: FstLike,
    rule: Fst,
    nshortest: int,
    input_token_type: Any = None,
    output_token_type: Any = None,
) -> list[str]:
    """Return the `nshortest` cheapest distinct outputs."""
    lattice = rewrite_lattice(string, rule, input_token_type)
    return lattice_to_strings(lattice_to_nshortest(lattice, nshortest), output_token_type)


def top_rewrite(
    string: FstLike, rule: Fst, input_token_type: Any = None, output_token_type: Any = None
) -> str:
    """Return a cheapest output."""
    return lattice_to_top_string(rewrite_lattice(string, rule, input_token_type), output_token_type)


def one_top_rewrite(
    string: FstLike,
    rule: Fst,
    input_token_type: Any = None,
    output_token_type: Any = None,
    state_multiplier: int = 4,
) -> str:
    """Return the cheapest output, or raise `Error` if several tie."""
    lattice = rewrite_lattice(string, rule, input_token_type)
    return lattice_to_one_top_string(lattice_to_dfa(lattice, True), output_token_type)


def optimal_rewrites(
    string: FstLike,
    rule: Fst,
    input_token_type: Any = None,
    output_token_type: Any = None,
    state_multiplier: int = 4,
) -> list[str]:
    """Return all the outputs that tie for cheapest."""
    lattice = rewrite_lattice(string, rule, input_token_type)
    return lattice_to_strings(lattice_to_dfa(lattice, True), output_token_type)
