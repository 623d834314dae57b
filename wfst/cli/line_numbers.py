"""Readers that remember the line of each item, so that `errors.blame_lines` can name it.

Standard input cannot be read twice, so the numbers are noted on the way, in little space.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from wfst.cli.errors import ItemPlace
from wfst.cli.gate.sample import Reading
from wfst.cli.io import gated_file
from wfst.core.arrays import Longs
from wfst.formats.corpora.tagged import Document, conllu_words, looks_like_conllu
from wfst.formats.text import Line, TextSource


class SentenceReader:
    """Streams the sentences of text files, and keeps one bit per line: does one begin there?

    A sentence is a line that is not blank; or in CoNLL-U, the words of a sentence.
    """

    def __init__(self, paths: Iterable[str], encoding: str | None) -> None:
        self._paths, self._encoding = paths, encoding
        self._blocks: list[tuple[str, int, bytes]] = []  # File, first line number, packed bits.

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(map(self._read, self._paths))

    def find(self, index: int, _token: int | None) -> ItemPlace | None:
        """Return the line on which sentence `index` begins."""
        for file, first_number, bits in self._blocks:
            offsets = np.flatnonzero(np.unpackbits(np.frombuffer(bits, np.uint8)))
            if index < len(offsets):
                return ItemPlace(file, first_number + int(offsets[index]))
            index -= len(offsets)
        return None

    def _read(self, path: str) -> Iterator[str]:
        blocks = gated_file(path, self._encoding, Reading("sentences"), TextSource.blocks)
        first = list(islice(blocks, 1))
        if first and looks_like_conllu(first[0].lines()):
            lines = chain.from_iterable(map(self._conllu_lines, chain(first, blocks)))
            yield from map(" ".join, conllu_words(lines))
            return
        for block in chain(first, blocks):
            texts = [text.rstrip(" \t") for text in block.text.split("\n")]
            self._note(block, map(bool, texts))
            yield from filter(None, texts)

    def _conllu_lines(self, block: Line) -> Iterator[Line]:
        """Note the lines of the words numbered 1, and return all the lines."""
        texts = block.text.split("\n")
        self._note(block, (text.lstrip(" \t0").startswith(("1\t", "1 ")) for text in texts))
        return block.lines()

    def _note(self, block: Line, begins_sentence: Iterable[bool]) -> None:
        bits = np.packbits(np.frombuffer(bytes(begins_sentence), np.uint8))
        self._blocks.append((block.file, block.number, bits.tobytes()))


class TokenLines:
    """The line number of each token of some tagged corpora, which outlives their `Document`s."""

    def __init__(self, *documents: Document) -> None:
        # For each document: its file, whether a line is a token, sentence lengths, line numbers.
        self._documents: list[tuple[str, bool, list[int], Longs]] = []
        for document in documents:
            self.add(document)

    def add(self, document: Document) -> None:
        """Append the sentences of `document`."""
        if sentences := document.sentences:
            numbers = np.array([row.line.number for rows in sentences for row in rows], np.int64)
            file, has_token_lines = sentences[0][0].line.file, document.layout != "word/tag"
            self._documents.append((file, has_token_lines, list(map(len, sentences)), numbers))

    def find(self, index: int, token: int | None) -> ItemPlace | None:
        """Return the line of `token` in sentence `index`, or else of the sentence's first token."""
        for file, has_token_lines, lengths, numbers in self._documents:
            if index < len(lengths):
                number = int(numbers[sum(lengths[:index]) + (token or 0)])
                return ItemPlace(file, number, has_token_lines)
            index -= len(lengths)
        return None
