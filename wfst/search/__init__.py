"""A graph against frames: forward, backward, Viterbi and expected counts."""
