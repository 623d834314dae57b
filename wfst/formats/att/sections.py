"""AT&T text of several machines with `--` between them, as lt-print and hfst-fst2txt write it.

Its meaning is the union of the sections, which is how lt-proc and hfst-lookup use them.
"""

import re
from collections.abc import Callable, Sequence

from wfst.core.errors import warn
from wfst.core.messages import Message
from wfst.formats.att.syntax import AttOptions, source_dialect
from wfst.formats.text import Line
from wfst.machines.fst import Fst

_FIRST_LINE = re.compile(r"(\s|--)*+[0-9]+\s")
_ROW = re.compile(r"\n[ \t]*[^\s#]")  # Neither blank nor a comment.
_SEPARATOR = re.compile(r"\n--[ \t]*(?=\n)")
# lt-print ends each arc with a tab.
_LT_PRINT_ARC = re.compile(r"(?m)^\d+\t\d+\t[^\t\n]+\t[^\t\n]+\t([-.\d]+\t)?$")
_EPSILON = re.compile("\tε(?=[\t\n])")
_GREEK_LETTER = re.compile("\t[\u03b1-\u03b4\u03b6-\u03c9]\t")  # All but epsilon.


def split_sections(blocks: Sequence[Line]) -> list[list[Line]]:
    """Return the blocks of each section that is not blank; none if the text is of another kind."""
    if not _FIRST_LINE.match(blocks[0].text):
        return []
    sections: list[list[Line]] = [[]]
    for file, number, text in blocks:
        for i, piece in enumerate(_SEPARATOR.split("\n" + text)):
            if i:
                sections.append([])
            if _ROW.search(piece):  # It has a newline before each line.
                sections[-1].append(Line(file, number, piece[1:].removesuffix("\n") + "\n"))
            number += piece.count("\n") + 1
    return [section for section in sections if section]


def has_lt_print_epsilons(blocks: Sequence[Line], options: AttOptions) -> bool:
    """Say whether lt-print wrote the text without -H, and no option says how else to read it."""
    if options.dialect or options.input_symbols is not None or options.output_symbols is not None:
        return False
    first = _LT_PRINT_ARC.match(blocks[0].text)
    return bool(first and first[1]) and any("\tε\t" in block.text for block in blocks)


def read_sections(
    sections: list[list[Line]], options: AttOptions, read: Callable[[list[Line], AttOptions], Fst]
) -> Fst:
    """Return the union of `sections`, each of which is given to `read`."""
    blocks = [block for section in sections for block in section]
    file, is_lt_print = blocks[0].file, _LT_PRINT_ARC.search(blocks[0].text[:4096]) is not None
    if options.dialect is None and not is_lt_print:
        problem = f"{file} has {len(sections)} machines, and is read as their union, in HFST's text"
        cure = ". If that is right, give ", source_dialect("hfst"), "; if not, split it at each --"
        warn(Message(problem, *cure))
    has_escapes = any("\t@0@\t" in b.text or "\t@_SPACE_@\t" in b.text for b in blocks)
    if options.dialect is None and not has_escapes and any("\tε\t" in b.text for b in blocks):
        if any(_GREEK_LETTER.search(block.text) for block in blocks):
            warn(f"{file}: every ε is read as epsilon. If some are the letter, use lt-print -H")
        sections = [
            [b._replace(text=_EPSILON.sub("\t@0@", b.text)) for b in section]
            for section in sections
        ]
    options = options._replace(dialect=options.dialect or "hfst")
    first, *others = (read(section, options) for section in sections)
    return first.union(*others) if others else first
