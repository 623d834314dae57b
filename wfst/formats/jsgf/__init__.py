"""JSGF, the Java Speech Grammar Format, read as an acceptor of words.

Start at `read`, which expands the rules into arcs. `syntax` parses one file, and `imports` finds
the rule that a name stands for, in that file or another.
"""
