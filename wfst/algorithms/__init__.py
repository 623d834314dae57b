"""Algorithms from graphs to graphs or to numbers, one to a module, mostly under OpenFst's names.

They work on `wfst.core.graph.Graph`, and know nothing of symbols or state names. Start with
`connect`, which is simple, and then `compose`. Where a function takes `in_log`, it sums costs in
the log semiring if that is true, and takes their minimum, in the tropical semiring, if not.

- Building: `rational`, `compose`, `reverse`, `relabel`, `prefix_tree`, `rewrite`, `phi_rho`.
- Optimizing: `connect`, `rmepsilon`, `determinize`, `minimize`, `push_weights`, `push_labels`,
  `prune`, `encode`, `optimize`.
- Paths and sums: `shortest_distance`, `generic_shortest_distance`, `path_sum`, `nbest`,
  `nbest_unique`, `sample`.
- What those are built on: `arcsort`, `scc`, `epsilon_closure`, `potentials`, `linear_systems`.
- `small` composes and optimizes graphs of a few dozen arcs without arrays.
"""
