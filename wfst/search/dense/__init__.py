"""The search of a small, well-connected graph without null arcs, by SIMD matrix products.

Start with `driver`, whose `DenseSearch` calls the kernels in `viterbi` and `forward_backward`.
`layout` turns a graph into the matrices of `dense_model`, and says when that pays. `in_kernel` lets
another kernel run Viterbi. `repeated` keeps one layout through the updates of EM, and `interleaved`
scores several sequences at once. `uncompiled` has the sums in NumPy.
"""
