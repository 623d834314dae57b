"""Tagged corpora: CoNLL-U, and lines of word/TAG tokens."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Literal, TypeAlias

from wfst.core.errors import check_choice
from wfst.core.files import FilePath
from wfst.formats.text import Line, opened, split

Sentence: TypeAlias = list[tuple[str, str]]

_COLUMNS = {"upos": 3, "xpos": 4}
_CONLLU_ID = re.compile(r"[0-9]{1,9}([-.][0-9]+)?")
_WORD_TAG = re.compile(r"(.+)(?<!\\)/((?:[^/]|(?<=\\)/)+)")


def read_tagged(
    path: FilePath, *, tags: Literal["upos", "xpos"] = "upos", encoding: str | None = None
) -> list[Sentence]:
    r"""Return a corpus as sentences of (word, tag) pairs. The format is found from the content.

    CoNLL-U gives its words, without ranges and empty nodes, and the column `tags`. In word/TAG
    lines the last slash parts the two, as in `1/2/CD`, and `\/` is a slash. Raises `FormatError`.
    """
    check_choice("tags", tags, tuple(_COLUMNS))
    with opened(path, encoding) as source:
        lines, head = source.lines(), []
        for line in lines:
            head.append(line)
            fields = split(line.text)
            if fields and not fields[0].startswith("#"):
                if _CONLLU_ID.fullmatch(fields[0]):
                    return list(_conllu(chain(head, lines), tags))
                break
        return list(_word_tag(chain(head, lines)))


def _conllu(lines: Iterable[Line], tags: str) -> Iterator[Sentence]:
    """Sentences are told apart by their word numbers, which also shows a missing line."""
    sentence: Sentence = []
    for line in lines:
        text = line.text.strip(" \t")
        if not text or text.startswith("#"):
            continue
        fields = text.split("\t")
        fields = fields if len(fields) == 10 else split(text)
        if len(fields) != 10 or not (found := _CONLLU_ID.fullmatch(fields[0].strip(" "))):
            raise line.error("expected CoNLL-U: a word number and 9 more columns, parted by tabs")
        if found[1]:
            continue
        word, tag = fields[1].strip(" "), fields[_COLUMNS[tags]].strip(" ")
        if int(found[0]) == 1 and sentence:
            yield sentence
            sentence = []
        if int(found[0]) != len(sentence) + 1:
            raise line.error(f"expected word number {len(sentence) + 1}, or 1 for a new sentence")
        if not word or tag in ("", "_"):
            raise line.error(f"the line lacks its word or its {tags.upper()} tag")
        sentence.append((word, tag))
    if sentence:
        yield sentence


def _word_tag(lines: Iterable[Line]) -> Iterator[Sentence]:
    for line in lines:
        sentence: Sentence = []
        for token in split(line.text):
            if found := _WORD_TAG.fullmatch(token):
                word, tag = found.groups()
            else:
                word, _, tag = token.rpartition("/")  # The word may end in a backslash.
            if not word or not tag:
                raise line.error(f"expected word/TAG tokens or CoNLL-U, but found {token!r}")
            sentence.append((word.replace("\\/", "/"), tag.replace("\\/", "/")))
        if sentence:
            yield sentence


def looks_like_conllu(lines: Iterable[Line]) -> bool:
    """Say whether the first line that is no comment is a word of CoNLL-U."""
    texts = (line.text.strip(" \t") for line in lines)
    fields = next((text for text in texts if text and text[0] != "#"), "").split("\t")
    return len(fields) == 10 and bool(_CONLLU_ID.fullmatch(fields[0]))


def conllu_words(lines: Iterable[Line]) -> Iterator[list[str]]:
    """Yield the words of each sentence."""
    return ([word for word, _ in sentence] for sentence in _conllu(lines, "upos"))
