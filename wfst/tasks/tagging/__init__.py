"""Sequence taggers for parts of speech, chunks and named entities.

Start at `tagger`, the base class, which does all the decoding. The models only supply costs: `hmm`
has the HMM tagger, and `linear` the perceptron and the CRF, whose features come from `templates`
or `user_features`. `sentences` checks the input, `schemes` knows BIO and its variants, and
`evaluation` scores the output. `template_scorer` and `word_shapes` serve the templates,
`tag_counts` counts a corpus, and `lattices` gives a sentence's taggings as a machine.
"""
