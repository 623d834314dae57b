"""Weighted determinization.

Start with `driver`, which has `determinize` and explains its failures. `kernels` is the subset
construction, and `functional` tests whether a transducer gives each input just one output.
"""
