"""The words of a text, and its best readings given some choices for each word."""

import math
import re
import unicodedata
from collections.abc import Container, Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose.driver import compose
from wfst.algorithms.nbest_unique import best_outputs
from wfst.algorithms.path_sum import total_cost
from wfst.core.arrays import INF, offsets_of, owners_of
from wfst.core.graph import EPSILON, Graph
from wfst.core.text.string_array import string_array
from wfst.machines.fst import graph_of, phi_rho_of
from wfst.models.ngram.model import NGram, trie_of, vocabulary_of
from wfst.models.ngram.trie import UNSEEN

_CURLY = "\u2019"
_NOT_PROSE = re.compile(
    rf"[\d_@/\\=]|\w[.:`\u00ad\u00b4\u200b-\u200d]\w|^#\w|^\w?['{_CURLY}]\w\w?$"
)
_AFTER_A_SENTENCE = ".!?:\n"


class Token(NamedTuple):
    """A run of letters, or anything else between spaces. `key` is its form in a lexicon."""

    text: str
    begin: int
    key: str
    is_word: bool
    name_signs: int  # 1 with a capital; 2 if that is where no sentence begins.


class Choice(NamedTuple):
    """A word that a token may stand for, the cost of that typing, and the word's own cost."""

    text: str
    typing: float
    prior: float


@cache
def _pattern() -> re.Pattern[str]:
    marks = "".join(c for c in map(chr, range(0x300, 0x2E00)) if unicodedata.category(c)[0] == "M")
    letters = rf"[^\W\d_](?:[^\W\d_]|[{marks}])*"
    return re.compile(rf"({letters}(?:['{_CURLY}]{letters})*)|\d+(?:[.,]\d+)*|\S")


def tokens_in(text: str, known: Container[str]) -> list[Token]:
    """Split `text`. Single letters, clitics, iPhone, and parts of addresses are no words."""
    tokens, opens, before = [], True, ""
    for chunk in re.finditer(r"\S+|\n", text):
        is_prose = not _NOT_PROSE.search(chunk[0])
        for found in _pattern().finditer(text, *chunk.span()):
            word, ending = found[0], ""
            if _key(word).endswith("'s") and _key(word) not in known:
                word, ending = word[:-2], word[-2:]
            is_plain = word.isupper() or word[1:] == word[1:].lower()
            is_word = bool(found[1]) and is_prose and is_plain and len(word) > 1
            is_capital = word[0].isupper()
            is_name = is_capital and (not opens or word.isupper())
            tokens.append(Token(word, found.start(), _key(word), is_word, is_capital + is_name))
            if ending:
                tokens.append(Token(ending, found.end() - 2, ending, False, 0))
            is_title = word == "." and len(before) <= 4 and before.istitle()  # As in Dr. or J.
            opens = (word in _AFTER_A_SENTENCE and not is_title) or (
                opens and not word[0].isalnum()
            )
            before = word
        opens = opens or chunk[0] == "\n"
    return tokens


def _key(word: str) -> str:
    return unicodedata.normalize("NFC", word).lower().replace(_CURLY, "'")


def cased_like(typed: str, word: str) -> str:
    """Return `word` with the capitals and the apostrophe of `typed`."""
    word = word.replace("'", _CURLY) if _CURLY in typed else word
    if len(typed) > 1 and typed.isupper():
        return word.upper()
    return word[0].upper() + word[1:] if typed[0].isupper() else word


class Rescorer:
    """Ranks readings by their words' own costs, or by a language model where it has the words."""

    def __init__(self, lm: NGram | None) -> None:
        self.lm = lm

    def best(
        self, text: str, tokens: list[Token], choices: list[list[Choice]], n: int
    ) -> list[tuple[str, float]]:
        """Return the `n` best readings, with their posteriors."""
        if n == 1 and self.lm is None:
            costs = [[choice.typing + choice.prior for choice in some] for some in choices]
            chosen = [some[c.index(min(c))].text for some, c in zip(choices, costs, strict=True)]
            share = math.prod(1 / sum(math.exp(min(c) - cost) for cost in c) for c in costs)
            return [(_rewritten(text, tokens, chosen), share)]
        words = [choice.text for some in choices for choice in some]
        graph = self._lattice(choices)
        total = total_cost(graph)
        found = [
            (_rewritten(text, tokens, [words[i - 1] for i in graph.outputs[arcs] if i]), cost)
            for arcs, cost in islice(best_outputs(graph), n)
        ]
        return [(reading, min(1.0, math.exp(total - cost))) for reading, cost in found] or [
            (text, 1.0)
        ]

    def _lattice(self, choices: list[list[Choice]]) -> Graph:
        """Return the readings as paths that write the numbers of their choices, from 1."""
        offsets = offsets_of(np.array([*map(len, choices), 0]))
        flat = [choice for some in choices for choice in some]
        typings, priors = np.array([choice[1:] for choice in flat]).reshape(-1, 2).T
        numbers = np.arange(1, len(flat) + 1, dtype=np.int32)
        targets, finals = (
            owners_of(offsets) + np.int32(1),
            np.append(np.full(len(choices), INF), 0.0),
        )
        if self.lm is None:
            return Graph(0, offsets, targets, numbers, numbers, typings + priors, finals)
        machine, trie = self.lm.compile(), trie_of(self.lm)
        labels = np.fromiter(self._labels(self.lm, flat), np.int32, len(flat))
        costs = typings + np.where(labels == EPSILON, priors, 0.0)
        if trie.has(
            UNSEEN
        ):  # A word that the model lacks takes the place of <unk> among the words.
            lacking = (labels == EPSILON) & np.array([c.text[0].isalnum() for c in flat], bool)
            labels[lacking], costs[lacking] = UNSEEN - 1, costs[lacking] - trie.costs[UNSEEN + 1]
        readings = Graph(0, offsets, targets, numbers, labels, costs, finals)
        lattice = compose(readings, graph_of(machine), phi_rho_of(machine)).graph
        return replace(lattice, outputs=lattice.inputs)

    @staticmethod
    def _labels(lm: NGram, choices: list[Choice]) -> Iterator[int]:
        """Yield the label of each word: as it is, in lower case or with a capital; or epsilon."""
        texts = [unicodedata.normalize("NFC", choice.text) for choice in choices]
        forms = [form for text in texts for form in (text, text.lower(), text.capitalize())]
        forms += [form.replace(_CURLY, "'") for form in forms]
        for row in np.hstack(
            list(vocabulary_of(lm).find(string_array(forms)).reshape(2, -1, 3))
        ).tolist():
            yield next((word - 1 for word in row if word > UNSEEN), EPSILON)


def _rewritten(text: str, tokens: list[Token], words: list[str]) -> str:
    parts, end = [], 0
    for token, word in zip(tokens, words, strict=True):
        parts += [text[end : token.begin], word]
        end = token.begin + len(token.text)
    return "".join([*parts, text[end:]])
