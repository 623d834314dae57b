"""The operations behind the methods of `Fst`, as functions of `NamedGraph`s.

They wrap the graph algorithms of `wfst.algorithms` with what those do not know: symbol tables,
state names, the default semiring, and phi and rho arcs. Start with `phi_rho`, which most others
use. `rational`, `compose`, `difference`, `relabel`, `optimize` and `disambiguate` make machines;
`queries`, `equivalence` and `diagnostics` ask about them.
"""
