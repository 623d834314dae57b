"""The binary files of other finite-state toolkits.

Start at `openfst`, which reads and writes one machine, and `far`, OpenFst's archive of several.
`foma` and `hfst` are only read; `optimized_lookup` is one of the formats that HFST wraps, and
`xerox` gives their special symbols a meaning here. All use `cursor` to read fields, and `archive`
for a file of several machines.
"""
