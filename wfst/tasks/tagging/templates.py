"""The default features: traits of a word or of its neighbours, alone or in pairs.

A file keeps its own list of templates, so the defaults can change without harm to it.
"""

from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, offsets_of, owners_of
from wfst.core.errors import LimitError, require
from wfst.core.fields import fields_of
from wfst.core.kernel import kernel, run
from wfst.core.numbering import Numbering, add_keys, find_keys, keys_of, new_numbering
from wfst.core.vocabulary import Vocabulary
from wfst.models.features import Features
from wfst.tasks.tagging.sentences import Corpus, Training, types_of
from wfst.tasks.tagging.spellings import Tallies, shapes_of, tallies_in, tallies_of

# A trait, at an offset from the token. "tags" and "best" tell how the word was tagged in training.
_DEFAULTS = [
    *("bias@0", "word@0", "lower@0", "shape@0", "tags@0", "best@0"),
    *(f"prefix{k}@0" for k in (1, 2, 3, 4)),
    *(f"suffix{k}@0" for k in (1, 2, 3, 4, 5)),
    *(f"{trait}@{k}" for trait in ("lower", "shape", "suffix3", "tags") for k in (-1, 1)),
    *("lower@-2", "lower@2", "best@2"),
    *("lower@-1 lower@0", "lower@0 lower@1", "shape@-1 shape@0", "shape@0 shape@1"),
    *("shape@0 tags@0", "best@-1 lower@0", "lower@0 best@1", "best@1 best@2", "best@-1 best@1"),
]
_FOR_A_COLUMN = (
    "#@0",
    "#@-1",
    "#@1",
    "#@-2",
    "#@2",
    "#@-1 #@0",
    "#@0 #@1",
    "#@1 #@2",
    "#@0 lower@0",
)
_FOLDS = 10
_LEAST_SHARE = 0.1
_BITS = 26  # Of a trait's number in a feature's key.
_OUTSIDE = (1 << _BITS) - 1
_TOKENS_AT_A_TIME = 1 << 15


class Habits(NamedTuple):
    """By word in lower case: its usual tags and its commonest, as strings. The last is for none."""

    words: Vocabulary
    tags: list[str]
    best: list[str]


class Templates:
    """Turns words, and any further columns, into features."""

    def __init__(
        self, names: list[str], width: int, strings: Vocabulary, keys: Numbering, lexicon: Tallies
    ) -> None:
        self.names, self.width, self.strings, self.keys = names, width, strings, keys
        self.lexicon, self.habits = lexicon, _habits(lexicon)
        parts = [[part.split("@") for part in name.split()] for name in names]
        self.traits = sorted({trait for each in parts for trait, _ in each})
        self.parts = np.array(
            [[(self.traits.index(t), int(k)) for t, k in (each * 2)[:2]] for each in parts],
            np.int64,
        )

    def __len__(self) -> int:
        return int(self.keys.size[0])

    @classmethod
    def learned(cls, training: Training) -> tuple[Self, Features]:
        """Return the templates for a corpus, and its features.

        Each tenth of the corpus gets the habits of the rest, so that some words are new to it.
        """
        corpus, kinds, width = training.corpus, training.labels.kinds, len(training.tags)
        columns = corpus.columns(None)
        if len(columns) > 200:
            raise LimitError("a token has over 200 columns; give its features as a dict")
        extra = [
            t.replace("#", f"column{k}") for k in range(1, len(columns)) for t in _FOR_A_COLUMN
        ]
        types, which = types_of(columns[0])

        def lexicon(weights: Floats) -> Tallies:
            return tallies_of(types, which, kinds % width, weights * (kinds < width), width)

        whole = lexicon(np.ones(len(kinds)))
        own = cls(_DEFAULTS + extra, len(columns), Vocabulary(), new_numbering(), whole)
        numbers = []
        for fold, tokens in corpus.parts(-(-len(kinds) // _FOLDS)):
            others = np.ones(len(kinds))
            others[tokens] = 0.0
            habits = _habits(lexicon(others))
            for part, _ in fold.parts(_TOKENS_AT_A_TIME):
                own.keys, found = add_keys(own.keys, own._keys(part, habits, add=True))
                numbers.append(found)
        if len(own.strings) >= _OUTSIDE:
            raise LimitError(f"the words and their parts are over {_OUTSIDE:,} strings")
        own.strings.shrink()
        return own, own._features(np.concatenate(numbers))

    def __call__(self, corpus: Corpus) -> Features:
        """Return the features of `corpus`."""
        return self._features(find_keys(self.keys, self._keys(corpus, self.habits, add=False)))

    def with_only(self, kept: Longs) -> Self:
        """Return the templates for just some features, numbered afresh."""
        keys = add_keys(new_numbering(len(kept)), keys_of(self.keys)[kept])[0]
        return type(self)(self.names, self.width, self.strings, keys, self.lexicon)

    def state(self) -> tuple[Any, ...]:
        """Return the parts for a file."""
        strings = self.strings.strings()
        return self.names, self.width, strings, keys_of(self.keys), self.lexicon.state()

    @classmethod
    def from_state(cls, state: tuple[Any, ...], num_tags: int) -> Self:
        """Undo `state`."""
        names, width, strings, keys, lexicon = state
        require(keys.dtype == np.int64 and keys.ndim == 1 and np.all(keys >= 0), "a key is wrong")
        table = add_keys(new_numbering(len(keys)), keys)[0]
        own = cls(names, width, Vocabulary(strings), table, tallies_in(lexicon, num_tags))
        require(np.abs(own.parts).max() < 1000 and 0 < width <= 200, "a template is wrong")
        own(Corpus([("a",) * width], np.ones(1, np.int64)))
        return own

    def _features(self, numbers: Ints) -> Features:
        return Features(np.arange(0, len(numbers) + 1, len(self.names)), numbers, np.zeros(0))

    def _keys(self, corpus: Corpus, habits: Habits, *, add: bool) -> Longs:
        columns = [types_of(column) for column in corpus.columns(self.width)]
        words = columns[0][0]
        lower = list(map(str.lower, words))
        usual = habits.words.find(fields_of(lower)).tolist()
        sources = [int(t[6:]) if t.startswith("column") else 0 for t in self.traits]
        values = [
            columns[source][0] if source else _trait(trait, words, lower, habits, usual)
            for trait, source in zip(self.traits, sources, strict=True)
        ]
        fields = fields_of(list(chain.from_iterable(values)))
        numbers = self.strings.add(fields) if add else self.strings.find(fields)
        firsts = offsets_of(np.array(list(map(len, values))))[:-1]
        traits = numbers[np.stack([which for _, which in columns], axis=1)[:, sources] + firsts]
        keys, bounds = np.empty(len(traits) * len(self.parts), np.int64), offsets_of(corpus.lengths)
        run(_fill, 4 * len(keys), np.ascontiguousarray(traits), bounds, self.parts, keys)
        return keys


def _trait(
    name: str, words: list[str], lower: list[str], habits: Habits, usual: list[int]
) -> list[str]:
    match name.rstrip("0123456789"):
        case "bias":
            return [""] * len(words)
        case "word" | "lower":
            return words if name == "word" else lower
        case "shape":
            return shapes_of(words)
        case "tags" | "best":
            return list(map(getattr(habits, name).__getitem__, usual))
        case "prefix":
            size = int(name[6:])
            return [word[:size] for word in lower]
        case "suffix":
            size = -int(name[6:])
            return [word[size:] for word in lower]
    raise ValueError(f"there is no trait {name!r}")


def _habits(lexicon: Tallies) -> Habits:
    lower = list(map(str.lower, lexicon.strings.strings()))
    folded = lexicon.by(lower, np.ones(len(lower)))
    owners, tags, best = owners_of(folded.offsets), *([""] * (len(lower) + 1) for _ in range(2))
    shares = folded.counts / folded.totals()[owners]
    usual = np.flatnonzero(shares >= _LEAST_SHARE)
    for word, tag in zip(owners[usual].tolist(), folded.tags[usual].tolist(), strict=True):
        tags[word] += f" {tag}"
    order = np.argsort(shares, kind="stable")
    for word, tag in zip(owners[order].tolist(), folded.tags[order].tolist(), strict=True):
        best[word] = str(tag)
    return Habits(folded.strings, tags, best)


@kernel
def _fill(traits: Ints, bounds: Longs, parts: Longs, keys: Longs) -> None:
    """Give each token a key for each template, which is negative if a trait's string is unknown."""
    for sentence in range(len(bounds) - 1):
        begin, end = bounds[sentence], bounds[sentence + 1]
        for token in range(begin, end):
            for template in range(len(parts)):
                key = template
                for side in range(2):
                    at, trait = token + parts[template, side, 1], parts[template, side, 0]
                    key = key << _BITS | (int(traits[at, trait]) if begin <= at < end else _OUTSIDE)
                keys[token * len(parts) + template] = key
