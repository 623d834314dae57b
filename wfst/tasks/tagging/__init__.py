"""Taggers for parts of speech, chunks and named entities."""
