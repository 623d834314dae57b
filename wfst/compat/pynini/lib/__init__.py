"""`pynini.lib`: helpers that are written in Pynini's own interface.

Grammars mostly use `pynutil`, `byte` and `utf8`, and are applied with `rewrite`.
"""
