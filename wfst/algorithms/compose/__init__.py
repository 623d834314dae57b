"""Composition of two graphs.

Start with `driver`, which has `compose`. `epsilon_filter` explains the states of the result and
how each pair of paths is counted once. `kernels` expands the states, and `lookahead` spares it
most dead ends.
"""
