"""The bigram and trigram HMM tagger. Start with `tagger`, which has the public `HmmTagger`.

`transitions` turns the counts of tag n-grams into a graph. `emissions` scores words, and `guesser`
guesses at rare and unknown ones from their spelling.
"""
