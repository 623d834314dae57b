"""Learning weights: expected arc counts, pulled back to parameters."""
