"""Minimization of deterministic graphs.

Start with `driver`, which reduces the weighted problem to the unweighted one.
`partition_refinement` solves that.
"""
