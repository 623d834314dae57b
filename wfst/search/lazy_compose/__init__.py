"""Composition of a cascade's stages on demand, only where a search along some input goes.

Start with `driver`, whose `LazyComposer` returns that part of the product as a plain graph.
`kernels` makes its states and arcs, with the epsilon filter.
"""
