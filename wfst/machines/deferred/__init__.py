"""Machines that are kept as rational expressions, and become arrays when first looked at.

Start with `machine`, which says when an operation is deferred. `expression` is the tree of
operations, `layout` turns it into a graph, and `tables` does the same for its symbol tables.
"""
