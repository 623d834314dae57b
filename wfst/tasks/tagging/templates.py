"""The default features: traits of a word or of its neighbours, alone or in pairs.

A file keeps its own list of templates, so the defaults can change without harm to it.
"""

from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, offsets_of, owners_of
from wfst.core.containers.hash_table import IdTable, add_keys, keys_of, new_id_table
from wfst.core.errors import LimitError, require
from wfst.core.kernel import kernel, run
from wfst.core.text.string_array import Affixes, string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.inference.text_batches import nfc_strings
from wfst.models.linear.features import Features
from wfst.tasks.tagging.sentences import TrainingSet, types_of
from wfst.tasks.tagging.word_shapes import Tallies, shapes_of, tallies_in, tallies_of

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
_MOST_COLUMNS = 200
_FOLDS = 10
_LEAST_SHARE = 0.1
_BITS = 26  # Of a trait's number in a feature's key.
OUTSIDE = (1 << _BITS) - 1
_TOKENS_AT_A_TIME = 1 << 15


class Habits(NamedTuple):
    """By word in lower case: its usual tags and its commonest, as strings. The last is for none."""

    words: Vocabulary
    tags: list[str]
    best: list[str]


class Templates:
    """Turns words, and any further columns, into features.

    A row of `parts` is a template's number, and twice a trait and its offset.
    """

    def __init__(
        self, names: list[str], width: int, strings: Vocabulary, keys: IdTable, lexicon: Tallies
    ) -> None:
        self.names, self.width, self.strings, self.keys = names, width, strings, keys
        self.lexicon = lexicon
        parts = [[part.split("@") for part in (name.split() * 2)[:2]] for name in names]
        self.traits = sorted({t for each in parts for t, _ in each if not t.startswith("column")})
        place = [*self.traits, *(f"column{k}" for k in range(1, width))].index
        rows = [(i, place(a), int(j), place(b), int(k)) for i, ((a, j), (b, k)) in enumerate(parts)]
        self.parts = np.array(rows, np.int64)

    @cached_property
    def habits(self) -> Habits:
        return _habits(self.lexicon)

    def __len__(self) -> int:
        return int(self.keys.size[0])

    @classmethod
    def learned(cls, training: TrainingSet) -> tuple[Self, Features]:
        """Return the templates for a corpus, and its features.

        Each tenth of the corpus gets the habits of the rest, so that some words are new to it.
        """
        corpus, kinds, width = training.corpus, training.labels.kinds, len(training.tags)
        columns = corpus.columns(None)
        if len(columns) > _MOST_COLUMNS:
            raise LimitError(
                f"a token has over {_MOST_COLUMNS} columns; give its features as a dict"
            )
        extra = [
            t.replace("#", f"column{k}") for k in range(1, len(columns)) for t in _FOR_A_COLUMN
        ]
        types, which = types_of(columns[0])

        def lexicon(weights: Floats) -> Tallies:
            return tallies_of(
                string_array(types), which, kinds % width, weights * (kinds < width), width
            )

        whole = lexicon(np.ones(len(kinds)))
        own = cls(_DEFAULTS + extra, len(columns), Vocabulary(), new_id_table(), whole)
        numbers = []
        for fold, tokens in corpus.parts(-(-len(kinds) // _FOLDS)):
            others = np.ones(len(kinds))
            others[tokens] = 0.0
            habits = _habits(lexicon(others))
            for part, _ in fold.parts(_TOKENS_AT_A_TIME):
                words, *more = part.columns(len(columns))
                distinct, places = types_of(words)
                traits = own.with_columns(own.traits_of(distinct, habits)[places], more, add=True)
                own.keys, found = add_keys(own.keys, keys_for(traits, part.lengths, own.parts))
                numbers.append(found)
        if len(own.strings) >= OUTSIDE:
            raise LimitError(f"the words and their parts are over {OUTSIDE:,} strings")
        own.strings.shrink()
        return own, features_of(np.concatenate(numbers), len(kinds))

    def with_only(self, kept: Longs) -> Self:
        """Return the templates for just some features, numbered afresh."""
        keys = add_keys(new_id_table(len(kept)), keys_of(self.keys)[kept])[0]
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
        require(0 < width <= _MOST_COLUMNS and len(names) < 2048, "there are too many templates")
        table = add_keys(new_id_table(len(keys)), keys)[0]
        own = cls(names, width, Vocabulary(strings), table, tallies_in(lexicon, num_tags))
        require(
            np.abs(own.parts[:, 2::2]).max() < 1000 and len(own.lexicon.strings) > 0,
            "a template is wrong",
        )
        own.traits_of(["a"])
        return own

    def traits_of(self, words: list[str], learning: Habits | None = None) -> Ints:
        """Return words x `traits`. With habits for `learning`, new strings get numbers."""
        lower, habits = list(map(str.lower, words)), learning or self.habits
        usual = habits.words.find(string_array(lower)).tolist()
        texts = {
            "word": words,
            "lower": lower,
            "shape": shapes_of(words),
            "tags": list(map(habits.tags.__getitem__, usual)),
            "best": list(map(habits.best.__getitem__, usual)),
        }
        (wholes, sizes, order), number = (
            self._plan,
            self.strings.add if learning else self.strings.find,
        )
        strings = string_array([text for name in wholes for text in texts[name]])
        numbers = np.concatenate([number(strings), number(Affixes(lower).of_sizes(sizes))])
        return np.ascontiguousarray(numbers.reshape(len(order), len(words))[order].T)

    @cached_property
    def _plan(self) -> tuple[list[str], Longs, Longs]:
        """The traits that are whole strings, the sizes of the rest, and each trait's place."""
        affixes = [name for name in self.traits if name.startswith(("prefix", "suffix", "bias"))]
        wholes = [name for name in self.traits if name not in affixes]
        sizes = [int(name[6:] or 0) * (-1 if name.startswith("suffix") else 1) for name in affixes]
        places = list(map((wholes + affixes).index, self.traits))
        return wholes, np.array(sizes, np.int64), np.array(places, np.int64)

    def with_columns(self, traits: Ints, columns: list[list[str]], *, add: bool = False) -> Ints:
        """Return the tokens' `traits`, and after them the numbers of their further `columns`."""
        if not columns:
            return traits
        number = self.strings.add if add else self.strings.find
        return np.column_stack(
            [traits, *(number(string_array(nfc_strings(each))) for each in columns)]
        )


def features_of(numbers: Ints, tokens: int) -> Features:
    """Return the features of `tokens` that each have as many of `numbers`."""
    return Features(np.arange(tokens + 1) * (len(numbers) // max(1, tokens)), numbers, np.zeros(0))


def keys_for(traits: Ints, lengths: Longs, parts: Longs) -> Longs:
    """Give each token a key for each template, which is negative if a trait's string is unknown."""
    keys = np.empty(len(traits) * len(parts), np.int64)
    run(_fill, 4 * len(keys), traits, offsets_of(lengths), parts, keys)
    return keys


def _habits(lexicon: Tallies) -> Habits:
    lower = list(map(str.lower, lexicon.strings.strings()))
    folded = lexicon.by(string_array(lower), np.ones(len(lower)))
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
    for sentence in range(len(bounds) - 1):
        begin, end = bounds[sentence], bounds[sentence + 1]
        for token in range(begin, end):
            for template in range(len(parts)):
                key = parts[template, 0]
                for side in range(1, 5, 2):
                    trait, at = parts[template, side], token + parts[template, side + 1]
                    key = key << _BITS | (int(traits[at, trait]) if begin <= at < end else OUTSIDE)
                keys[token * len(parts) + template] = key
