"""AT&T text, the format of OpenFst's fstprint, foma and HFST.

Start at `read`, which works line by line. `read_fast` reads large, regular files as arrays, and
`write` writes the text. `syntax` has the special symbols and escapes that they share, and `doubts`
the warnings about text that can be read in two ways. `sections` reads several machines as one.
"""
