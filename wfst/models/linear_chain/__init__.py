"""Linear-chain models over sparse features, and their training. The taggers build on these.

Start with `chain`, which has the model and its training data, and `features`. `crf` and
`perceptron` are the two trainers. `feature_index` is the inverted index that the CRF uses.
"""
