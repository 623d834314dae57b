"""Text files of training and test data.

Start at `lines`, which has `Corpus`, or at `tagged`, which has `read_tagged` and leaves files of
one token a line to `columns`. `examples` and `lists` read the other inputs of the commands.
"""
