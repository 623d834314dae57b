"""The default features of the linear taggers, made from feature templates.

An attribute is a string that describes a word, such as its shape or its last three letters. A
template names one or two attributes, each at an offset from the token: "lower@-1 lower@0" is the
bigram that ends at the token. A feature is a template with values for its attributes. Its key packs
the template's index and the ids of two values into 64 bits, and a hash table maps keys to ids.

A file keeps its own list of templates, so a change to the defaults does not affect saved taggers.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, offsets_of, owners_of
from wfst.core.caching import cached_property
from wfst.core.containers.hash_table import IdTable, add_keys, keys_of, new_id_table
from wfst.core.errors import LimitError, require
from wfst.core.kernel import kernel, run
from wfst.core.text.case import Folding, fold_case, folding_for
from wfst.core.text.string_array import Affixes, string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.inference.text_batches import nfc_strings
from wfst.models.linear_chain.features import Features
from wfst.tasks.tagging.sentences import TokenBatch, TrainingSet, types_of
from wfst.tasks.tagging.tag_counts import CountMatrix, count_matrix, count_matrix_from_state
from wfst.tasks.tagging.word_shapes import FEW_AFFIXED_WORDS, affixes_of, shapes_of

# "tags" is the word's ambiguity class in training, and "best" its most frequent tag.
_DEFAULT_TEMPLATES = [
    *("bias@0", "word@0", "lower@0", "shape@0", "tags@0", "best@0"),
    *(f"prefix{k}@0" for k in (1, 2, 3, 4)),
    *(f"suffix{k}@0" for k in (1, 2, 3, 4, 5)),
    *(f"{name}@{k}" for name in ("lower", "shape", "suffix3", "tags") for k in (-1, 1)),
    *("lower@-2", "lower@2", "best@2"),
    *("lower@-1 lower@0", "lower@0 lower@1", "shape@-1 shape@0", "shape@0 shape@1"),
    *("shape@0 tags@0", "best@-1 lower@0", "lower@0 best@1", "best@1 best@2", "best@-1 best@1"),
]
# For each extra column of the tokens, whose name takes the place of "#".
_COLUMN_TEMPLATES = [
    *("#@0", "#@-1", "#@1", "#@-2", "#@2"),
    *("#@-1 #@0", "#@0 #@1", "#@1 #@2", "#@0 lower@0"),
]
_MAX_COLUMNS = 200
_FOLDS = 10
_MIN_TAG_FRACTION = 0.1  # Of a word's count, for a tag to be in its ambiguity class.
_VALUE_BITS = 26  # For the id of each attribute's value in a key.
_MAX_TEMPLATES = 1 << (63 - 2 * _VALUE_BITS)
OUTSIDE = (1 << _VALUE_BITS) - 1  # The id of every attribute's value beyond the sentence's ends.
_BLOCK_TOKENS = 1 << 15


class TagDictionary(NamedTuple):
    """How each lower-cased word was tagged in training, as values of attributes.

    Both lists end in "", which the id -1 of an unknown word selects.
    """

    words: Vocabulary
    ambiguity_classes: list[str]
    most_frequent_tags: list[str]


class Templates:
    """Extracts features from words and any extra columns.

    Attributes
    ----------
    names : list of str
        The templates, written like "lower@-1 lower@0".
    num_columns : int
        The number of columns of a token, with the word.
    values : Vocabulary
        The values of all attributes.
    keys : IdTable
        The hash table from a feature's key to its id.
    word_counts : CountMatrix
        The tags of each word in the training corpus.
    folding : Folding
        How the attribute "lower" and the affixes ignore case.
    attributes : list of str
        The names of the attributes of a word that the templates use.
    slots : ndarray of shape (templates, 5)
        Rows of (template, attribute, offset, attribute, offset); a template with one attribute
        has it twice. Extra columns are numbered after `attributes`.
    """

    def __init__(
        self,
        names: list[str],
        num_columns: int,
        values: Vocabulary,
        keys: IdTable,
        word_counts: CountMatrix,
        folding: Folding,
    ) -> None:
        self.names, self.num_columns, self.values, self.keys = names, num_columns, values, keys
        self.word_counts, self.folding = word_counts, folding
        pairs = [[slot.split("@") for slot in (name.split() * 2)[:2]] for name in names]
        used = {attribute for pair in pairs for attribute, _ in pair}
        self.attributes = sorted(name for name in used if not name.startswith("column"))
        index = [*self.attributes, *(f"column{k}" for k in range(1, num_columns))].index
        rows = [
            (i, index(first), int(first_offset), index(second), int(second_offset))
            for i, ((first, first_offset), (second, second_offset)) in enumerate(pairs)
        ]
        self.slots = np.array(rows, np.int64)

    def __len__(self) -> int:
        return int(self.keys.size[0])

    @classmethod
    def fit(cls, training: TrainingSet) -> tuple[Self, Features]:
        """Return the default templates with the features of a corpus, and each token's features.

        The tag dictionary is jackknifed: each fold of the corpus uses that of the other folds, so
        that training meets unknown words as tagging will.
        """
        batch, tag_ids, num_tags = training.corpus, training.labels.kinds, len(training.tags)
        columns = batch.columns(None)
        if len(columns) > _MAX_COLUMNS:
            raise LimitError(
                f"a token has over {_MAX_COLUMNS} columns; give its features as a dict"
            )
        names = _DEFAULT_TEMPLATES + [
            name.replace("#", f"column{k}")
            for k in range(1, len(columns))
            for name in _COLUMN_TEMPLATES
        ]
        types, type_ids = types_of(columns[0])

        def count_words(weights: Floats) -> CountMatrix:
            weights = weights * (tag_ids < num_tags)  # A token with a set of tags is not counted.
            return count_matrix(
                string_array(types), type_ids, tag_ids % num_tags, weights, num_tags
            )

        word_counts = count_words(np.ones(len(tag_ids)))
        templates = cls(
            names, len(columns), Vocabulary(), new_id_table(), word_counts, folding_for(types)
        )
        feature_ids = []
        for fold, tokens in batch.parts(-(-len(tag_ids) // _FOLDS)):
            weights = np.ones(len(tag_ids))
            weights[tokens] = 0.0
            dictionary = _tag_dictionary(count_words(weights), templates.folding)
            for block, _ in fold.parts(_BLOCK_TOKENS):
                feature_ids.append(templates._add_features(block, dictionary))
        if len(templates.values) >= OUTSIDE:
            raise LimitError(f"the corpus has over {OUTSIDE:,} distinct words, affixes and shapes")
        templates.values.shrink()
        return templates, uniform_features(np.concatenate(feature_ids), len(tag_ids))

    def with_only(self, kept: Longs) -> Self:
        """Return a copy that has only the features with these ids, renumbered from 0."""
        keys = add_keys(new_id_table(len(kept)), keys_of(self.keys)[kept])[0]
        return type(self)(
            self.names, self.num_columns, self.values, keys, self.word_counts, self.folding
        )

    def state(self) -> tuple[Any, ...]:
        """Return the data to save."""
        values, keys = self.values.strings(), keys_of(self.keys)
        return self.names, self.num_columns, values, keys, self.word_counts.state()

    @classmethod
    def from_state(cls, state: tuple[Any, ...], num_tags: int, folding: Folding) -> Self:
        """Rebuild templates from a `state`. Raises `ValueError` or the like if it is invalid."""
        names, num_columns, values, keys, counts = state
        are_keys = keys.dtype == np.int64 and keys.ndim == 1 and np.all(keys >= 0)
        require(are_keys, "a feature's key is invalid")
        fits = 0 < num_columns <= _MAX_COLUMNS and len(names) < _MAX_TEMPLATES
        require(fits, "there are too many templates")
        table = add_keys(new_id_table(len(keys)), keys)[0]
        templates = cls(
            names,
            num_columns,
            Vocabulary(values),
            table,
            count_matrix_from_state(counts, num_tags),
            folding,
        )
        require(np.abs(templates.slots[:, 2::2]).max() < 1000, "a template's offset is too large")
        require(len(templates.word_counts.strings) > 0, "the tagger has no words")
        templates.attribute_ids(["a"])  # An unknown attribute fails here, and not in tagging.
        return templates

    def attribute_ids(self, words: list[str], training: TagDictionary | None = None) -> Ints:
        """Return words x `attributes`: the ids of the values, with -1 for an unknown one.

        In training, give the fold's tag dictionary. A new value then gets an id.
        """
        dictionary = training or self._dictionary
        lower = fold_case(words, self.folding)
        entries = dictionary.words.find(string_array(lower)).tolist()
        values_of = {
            "word": words,
            "lower": lower,
            "shape": shapes_of(words),
            "tags": list(map(dictionary.ambiguity_classes.__getitem__, entries)),
            "best": list(map(dictionary.most_frequent_tags.__getitem__, entries)),
        }
        non_affixes, affix_sizes, order = self._attribute_layout
        ids_of = self.values.add if training else self.values.find
        values = [value for name in non_affixes for value in values_of[name]]
        if len(words) <= FEW_AFFIXED_WORDS:
            ids = ids_of(string_array(values + affixes_of(lower, affix_sizes.tolist())))
        else:
            affixes = Affixes(lower).of_sizes(affix_sizes)
            ids = np.concatenate([ids_of(string_array(values)), ids_of(affixes)])
        return ids.reshape(len(order), len(words)).T.take(order, axis=1)

    def with_columns(self, ids: Ints, columns: list[list[str]], *, add: bool = False) -> Ints:
        """Append the ids of the tokens' extra `columns` to their `attribute_ids`."""
        if not columns:
            return ids
        ids_of = self.values.add if add else self.values.find
        return np.column_stack([ids, *(ids_of(string_array(nfc_strings(c))) for c in columns)])

    def _add_features(self, batch: TokenBatch, dictionary: TagDictionary) -> Ints:
        """Give ids to the new features of `batch`, and return the ids of all, token by token."""
        words, *columns = batch.columns(self.num_columns)
        types, type_ids = types_of(words)
        ids = self.with_columns(self.attribute_ids(types, dictionary)[type_ids], columns, add=True)
        self.keys, feature_ids = add_keys(self.keys, feature_keys(ids, batch.lengths, self.slots))
        return feature_ids

    @cached_property
    def _dictionary(self) -> TagDictionary:
        return _tag_dictionary(self.word_counts, self.folding)

    @cached_property
    def _attribute_layout(self) -> tuple[list[str], Longs, Longs]:
        """The attributes that are not affixes, the affixes' sizes, and the order that sorts both.

        A suffix has a negative size, and "bias" is the empty prefix.
        """
        affixes = [a for a in self.attributes if a.startswith(("prefix", "suffix", "bias"))]
        non_affixes = [name for name in self.attributes if name not in affixes]
        sizes = [int(name[6:] or 0) * (-1 if name.startswith("suffix") else 1) for name in affixes]
        order = list(map((non_affixes + affixes).index, self.attributes))
        return non_affixes, np.array(sizes, np.int64), np.array(order, np.int64)


def uniform_features(feature_ids: Ints, num_tokens: int) -> Features:
    """Return `feature_ids` as the features of tokens that all have the same number of them."""
    offsets = np.arange(num_tokens + 1) * (len(feature_ids) // max(1, num_tokens))
    return Features(offsets, feature_ids, np.zeros(0))


def feature_keys(attribute_ids: Ints, lengths: Longs, slots: Longs) -> Longs:
    """Return, token by token, a key for each row of `slots`; negative if a value is unknown."""
    keys = np.empty(len(attribute_ids) * len(slots), np.int64)
    run(pack_keys, 4 * len(keys), attribute_ids, offsets_of(lengths), slots, keys)
    return keys


def _tag_dictionary(word_counts: CountMatrix, folding: Folding) -> TagDictionary:
    lower = fold_case(word_counts.strings.strings(), folding)
    folded = word_counts.by(string_array(lower), np.ones(len(lower)))
    words, tags = owners_of(folded.offsets), folded.tags
    fractions = folded.counts / folded.totals()[words]

    ambiguity_classes = [""] * (len(lower) + 1)
    frequent = np.flatnonzero(fractions >= _MIN_TAG_FRACTION)
    for word, tag in zip(words[frequent].tolist(), tags[frequent].tolist(), strict=True):
        ambiguity_classes[word] += f" {tag}"

    most_frequent_tags = [""] * (len(lower) + 1)
    ascending = np.argsort(fractions, kind="stable")  # A word's most frequent tag is written last.
    for word, tag in zip(words[ascending].tolist(), tags[ascending].tolist(), strict=True):
        most_frequent_tags[word] = str(tag)
    return TagDictionary(folded.strings, ambiguity_classes, most_frequent_tags)


@kernel
def pack_keys(attribute_ids: Ints, bounds: Longs, slots: Longs, keys: Longs) -> None:
    """Write `feature_keys` to `keys`, for sentences that begin at `bounds`."""
    for sentence in range(len(bounds) - 1):
        begin, end = bounds[sentence], bounds[sentence + 1]
        for token in range(begin, end):
            for template in range(len(slots)):
                key = slots[template, 0]
                for k in range(1, 5, 2):
                    attribute, at = slots[template, k], token + slots[template, k + 1]
                    value = int(attribute_ids[at, attribute]) if begin <= at < end else OUTSIDE
                    key = key << _VALUE_BITS | value
                keys[token * len(slots) + template] = key
