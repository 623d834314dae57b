"""Aliases: `from_arcs`, `from_strings` and `rewrite_rule` live in `convert` and `builders`."""
