"""Speech: decoding graphs, a beam decoder, and an acoustic model."""
