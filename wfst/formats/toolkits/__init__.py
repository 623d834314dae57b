"""The binary files of other finite-state toolkits.

Start at `openfst`, which reads and writes one machine, and `far`, OpenFst's archive of several.
All use `cursor` to read fields, and `archive` for a file of several machines.
"""
