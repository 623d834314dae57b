"""The gate in front of every command's input, which says so if the input is of another kind.

Any text passes for symbols, so a table or a FASTA file would be misread without a word. Start at
`gated`, below. It takes a `Sample` of the first lines, which `sample` describes; `formats` and
`tables` know the files that are not sequences, and `layouts` the sequences that are not laid out as
expected.

Input that is not text is an error. The rest is a guess, and so gets one warning, whose cure is
where possible a filter for the shell. No line is held back for the sake of the sample.
"""

import os
import sys
from collections.abc import Iterator

from wfst.cli.gate.formats import binary_problem, format_problem
from wfst.cli.gate.layouts import layout_problem
from wfst.cli.gate.sample import Reading, Sample, Storage
from wfst.core.errors import FormatError, warn
from wfst.formats.foreign import HEAD_SIZE
from wfst.formats.text import GZIP_MAGIC, STANDARD_INPUT, Line, TextSource, decode_head, open_text

ENOUGH_LINES = 50


def gated(
    source: TextSource, lines: Iterator[Line], reading: Reading, *, is_complete: bool
) -> Iterator[Line]:
    """Yield `lines`, the lines or blocks of `source`, and check the first of them.

    `is_complete` says that the source is a regular file. Of a pipe, too little may have come yet.
    Its lines are then passed on as they come, and checked once there are enough, or at their end.
    """
    head = source.head(HEAD_SIZE)
    _refuse_binary(head, source.name)
    if is_complete or len(head) == HEAD_SIZE or head.count(b"\n") >= ENOUGH_LINES:
        _check_head(head, source, reading, is_whole=is_complete and len(head) < HEAD_SIZE)
    else:
        texts, size = [], 0
        for line in lines:
            texts.append(line.text)
            size += len(line.text)
            yield line
            if len(texts) == ENOUGH_LINES or size >= HEAD_SIZE:
                break
        check_text("\n".join(texts), source.name, reading, Storage.of(source, head))
    yield from lines


def check_text(text: str, name: str, reading: Reading, storage: Storage | None = None) -> None:
    """Warn if `text`, the beginning of the input `name`, is not what `reading` describes."""
    if problem := problem_with(text, name, reading, storage):
        warn(FormatError(problem, name))


def problem_with(
    text: str, name: str, reading: Reading, storage: Storage | None = None
) -> str | None:
    """Return what `check_text` warns of, if anything."""
    if len(text) > HEAD_SIZE:
        text = _whole_lines(text[:HEAD_SIZE])
    sample = Sample(name, text.removesuffix("\n").split("\n"), reading, storage or Storage())
    return format_problem(sample) or layout_problem(sample) if sample.rows else None


def check_list_file(path: str, encoding: str | None) -> None:
    """Check a list that a reader will open by itself, if that can be done without consuming it."""
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            return
        source = TextSource("standard input", sys.stdin.buffer, encoding)
        if (head := source.head(HEAD_SIZE)).startswith(GZIP_MAGIC):
            return
    elif os.path.isfile(path):
        with open_text(path, encoding) as source:
            head = source.head(HEAD_SIZE)
    else:
        return
    _refuse_binary(head, source.name)
    _check_head(head, source, Reading("list"), is_whole=False)


def _refuse_binary(head: bytes, name: str) -> None:
    if problem := binary_problem(head, name):
        raise FormatError(problem, name)


def _check_head(head: bytes, source: TextSource, reading: Reading, *, is_whole: bool) -> None:
    text = decode_head(head)
    check_text(
        text if is_whole else _whole_lines(text), source.name, reading, Storage.of(source, head)
    )


def _whole_lines(text: str) -> str:
    """Drop a last line that may be cut short, unless it is most of the text, as a genome may be."""
    whole = text[: text.rfind("\n") + 1]
    return whole if 2 * len(whole) > len(text) else text
