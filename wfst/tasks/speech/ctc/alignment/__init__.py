"""Aligning a printed text with a CTC model's scores, where the two need not quite match.

Start with `driver`. `spelling` lists the tokens that can write each word, and `scores` reads the
greedy path. `anchors` finds where those two agree, `graph` builds the machine that is searched
between anchors, and `result` turns its path into timed words.
"""
