"""Composition of a cascade's stages on demand, only where a search along some input goes.

`stages` packs each stage for the kernels, and `product_arcs` lists the arcs of one state of their
product. Two things are built on that. `composer` returns, as a plain graph, all of the product that
an input reaches, on which any question has its exact answer. `beam_search` finds the best path and
a lattice in one pass, and keeps nothing else; `look_ahead` guides its pruning.
"""
