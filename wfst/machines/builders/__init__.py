"""The public functions that build an `Fst`.

Start with `from_strings`: `acceptor`, `union`, `cross`, `string_map` and `edit_transducer`.
`rewrite_rule` compiles context-dependent rewrite rules, and `regex` regular expressions.
"""
