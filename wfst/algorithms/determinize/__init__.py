"""Weighted determinization.

Start with `driver`, which has `determinize` and explains its failures. `kernels` is the subset
construction, and `functional` tests whether a transducer gives each input just one output.
`disambiguate` is a subset construction that leaves one path for each input, and `difference`
subtracts an acceptor by way of its deterministic form.
"""
