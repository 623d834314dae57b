"""`pynini.export`: `export` writes a FAR archive; `grm` and `multi_grm` do so from a script."""
