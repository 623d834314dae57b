"""Files to objects and back: one module for each format, and one text reader under them all."""
