"""Whole applications, built on the models. Each is a trained object that a .wfst file can hold.

`base` has their common base class, `Task`. `classification` is the shortest example: start there.
The packages are `tagging` (parts of speech and entities), `spelling` (correction), `alignment`
(the words of translations) and `speech` (recognition).
"""
