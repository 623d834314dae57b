"""Containers for kernels: named tuples of arrays, which Python allocates and grows.

Start with `hash_table`, which numbers integer keys. `heap` is a priority queue, `sort` has merge
sort and quickselect, `label_strings` interns strings of labels, and `cost_array` packs costs.
"""
