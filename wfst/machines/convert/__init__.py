"""Conversion between users' data and `NamedGraph`s, with the checks that the data needs.

Start with `from_arcs`, for tuples and arrays. `string_labels` turns strings into labels and linear
acceptors, and `networkx_io` converts to and from networkx graphs.
"""
