"""`pynini.examples`, of which there is only the helper that others import from `plurals`."""
