"""Sequence taggers for parts of speech, chunks and named entities.

Start at `tagger`, the base class, which does all the decoding. The models only supply costs: `hmm`
has the HMM tagger, and `linear` the perceptron and the CRF, whose features come from `templates`
or `user_features`. `sentences` checks the input, `schemes` knows BIO and its variants, and
`evaluation` scores the output.
"""
