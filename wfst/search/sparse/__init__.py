"""The search of any graph, in log space, over just the states that the frames reach.

Start with `driver`, whose `SparseSearch` calls the kernels in `viterbi` and `forward_backward`.
These share `pass_state` and `arc_matching`; `beam` prunes, and `emit` is Viterbi's fast step for
frames that score every label. Where many states are active, `sweep` takes over the sums, in linear
space, and `lanes` scores several sequences at once. `streaming` and `lattice_generation` serve the
speech decoder. `strings` is Viterbi with look-ahead, for the text that a grammar reads.
"""
