"""Speech recognition with weighted transducers. Its public names are in `wfst.speech`.

Start at `graphs`, which composes H ∘ C ∘ L ∘ G from `topologies` and `lexicon`, and at `decoder`,
the beam search over it. `hypothesis`, `lattices` and `forced_alignment` make the results, and `wer`
scores them. `recognizer` goes from `audio` to words with the GMM-HMM of `acoustic_model`.
`sound_files` decodes audio, and `network` runs a neural model on it.
`arguments`, `columns`, `frame_scores` and `word_forms` check and interpret what users give.
`timed` gives results their times in seconds, and `printed` finds the words and sentences of a text.
"""
