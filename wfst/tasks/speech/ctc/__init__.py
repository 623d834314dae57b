"""Decoding and aligning the scores of a neural CTC model, such as wav2vec2.

Start with `decoder`, which holds `CtcDecoder`. `tokens` works out what each column of the scores
writes, and `logits` checks and normalizes the scores. `stages` builds the cascade from `letters`,
`hotwords`, `word_tree` and `language`. `stream` runs the search, and `hypothesis` reads its result.
`alignment` aligns a given text.
"""
