"""Checks a user's sentences and tags, and concatenates them into one batch of tokens."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import reduce
from itertools import accumulate, chain, pairwise
from operator import iadd, itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.array_likes import columns_of, is_table, rows_of
from wfst.core.arrays import Ints, Longs, offsets_of
from wfst.core.errors import InputError, locate, warn
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_choice
from wfst.core.symbols import EPSILON_NAMES, FAILURE, OTHER, Name, as_name
from wfst.core.text.string_array import string_array
from wfst.core.text.unsplit import SAMPLE_SIZE, is_line
from wfst.core.text.vocabulary import Vocabulary
from wfst.inference.suspect_data import warn_if_tags_come_first
from wfst.inference.text_batches import nfc_strings
from wfst.models.linear_chain.chain import AllowedLabels, batch_slices
from wfst.models.ngram.text_input import (
    as_list,
)
from wfst.tasks.tagging.schemes import convert_scheme, is_entity_tag, scheme_of

Sentence: TypeAlias = Iterable[Any]
Forced: TypeAlias = Mapping[int, Any] | Sequence[Any] | None

RESERVED_NAMES = (*EPSILON_NAMES, FAILURE, OTHER)  # A machine cannot use these as plain symbols.
_MOSTLY_ENTITY_TAGS = (
    0.8  # Above this fraction of the tokens, the corpus was probably meant as BIO.
)


class TokenBatch(NamedTuple):
    """The concatenated tokens of consecutive sentences, and the length of each sentence.

    `first` is the index of the first sentence in the user's whole input, for errors.
    """

    tokens: list[Any]
    lengths: Longs
    first: int = 0

    def split(self, items: list[Any]) -> list[list[Any]]:
        """Split a list with one item for each token into one list for each sentence."""
        return [items[begin:end] for begin, end in pairwise(offsets_of(self.lengths).tolist())]

    def parts(self, size: int) -> Iterator[tuple["TokenBatch", slice]]:
        """Yield batches of whole sentences, of about `size` tokens, and their slices of tokens."""
        if len(self.lengths) == 1:
            yield self, slice(0, len(self.tokens))
            return
        for sentences, tokens in batch_slices(self.lengths, size):
            first = self.first + sentences.start
            yield TokenBatch(self.tokens[tokens], self.lengths[sentences], first), tokens

    def first_sentences(self) -> list[list[Any]]:
        """Return the tokens of each of the first few sentences."""
        if len(self.lengths) == 1:
            return [self.tokens]
        bounds = [0, *accumulate(self.lengths[:SAMPLE_SIZE].tolist())]
        return [self.tokens[begin:end] for begin, end in pairwise(bounds)]

    def error_at(self, token: int, problem: str) -> InputError:
        """Return an error about `tokens[token]`, with its sentence's index in the whole input."""
        bounds = offsets_of(self.lengths)
        i = int(bounds.searchsorted(token, "right")) - 1
        return locate(
            InputError(problem), index=self.first + i, argument="sentences", token=token - bounds[i]
        )

    def columns(self, width: int | None) -> list[list[str]]:
        """Return the column of words, and then any extra columns of tokens that are tuples.

        Every token must have `width` columns, or if that is None, as many as the first token.
        """
        tokens, types = self.tokens, set(map(type, self.tokens))
        if all(issubclass(each, str) for each in types) and (width in (None, 1) or not tokens):
            return [tokens] * (width or 1)
        if not width:
            width = max(1, len(tokens[0])) if isinstance(tokens[0], tuple) else 1
        rows = [token if isinstance(token, tuple | list) else (token,) for token in tokens]
        for i, row in enumerate(rows):
            if len(row) != width or not all(isinstance(field, str) for field in row):
                wanted = "a word" if width == 1 else f"a tuple of a word and {width - 1} more str"
                raise self.error_at(i, f"the token is {tokens[i]!r:.60}; give {wanted}")
        return [list(map(itemgetter(k), rows)) for k in range(width)]


def corpus_of(sentences: Iterable[Sentence], argument: str = "sentences") -> TokenBatch:
    """Concatenate `sentences` into one batch. An error calls them `argument`."""
    batch = as_list(sentences, argument)
    if not set(map(type, batch)) <= {list, tuple}:
        for i, sentence in enumerate(batch):
            if type(sentence).__name__ == "ItemSequence":  # From python-crfsuite.
                sentence = sentence.items()
            elif is_table(sentence):
                warn_if_tags_come_first(sentence)
                columns = columns_of(sentence)
                sentence = columns[0] if len(columns) == 1 else rows_of(sentence)
            is_wrong_type = isinstance(sentence, str | bytes | Mapping | Set)
            if is_wrong_type or not isinstance(sentence, Iterable):
                problem = f"{sentence!r:.60} is not a list; give one, such as text.split()"
                raise locate(InputError(problem), index=i, argument=argument)
            batch[i] = sentence.tolist() if isinstance(sentence, np.ndarray) else list(sentence)
    return TokenBatch(reduce(iadd, batch, []), np.fromiter(map(len, batch), np.int64, len(batch)))


def tokens_and_tags(
    sentences: Iterable[Sentence], tags: Iterable[Sentence] | None
) -> tuple[TokenBatch, list[Any]]:
    """Return the tokens, and each one's tag as a name, a frozenset of names, or None for any.

    If `tags` is None, the sentences hold (token, tag) pairs.
    """
    batch = corpus_of(sentences)
    if tags is None:
        _check_pairs(batch)
        tokens, token_tags = (list(map(itemgetter(k), batch.tokens)) for k in (0, 1))
        batch = batch._replace(tokens=tokens)
    else:
        tag_batch = corpus_of(tags, "tags")
        _check_lengths(batch.lengths, tag_batch.lengths)
        token_tags = tag_batch.tokens
    if not token_tags:
        raise InputError("there are no tagged tokens")
    if set(map(type, token_tags)) == {str}:
        return batch, token_tags
    return batch, _normalize_tags(token_tags, batch)


def _check_pairs(batch: TokenBatch) -> None:
    pairs = batch.tokens
    if set(map(type, pairs)) <= {tuple, list} and set(map(len, pairs)) <= {2}:
        return
    for i, pair in enumerate(pairs):
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise batch.error_at(
                i,
                f"{pair!r:.60} is not a pair; give (token, tag) pairs, or the lists of tags as a "
                "second argument",
            )


def _check_lengths(num_tokens: Longs, num_tags: Longs) -> None:
    if len(num_tokens) != len(num_tags):
        raise InputError(
            f"there are {len(num_tokens):,} sentences but {len(num_tags):,} lists of tags"
        )
    if (differs := num_tokens != num_tags).any():
        i = int(differs.argmax())
        problem = f"the sentence has {num_tokens[i]} tokens but {num_tags[i]} tags"
        raise locate(InputError(problem), index=i, argument="sentences")


def _normalize_tags(token_tags: list[Any], batch: TokenBatch) -> list[Any]:
    """Return each token's tag as a name, as a frozenset of two or more names, or as None."""

    def normalize(i: int, tag: Any) -> Any:
        if tag is None or type(tag) in (str, int):
            return tag
        choices = tag if isinstance(tag, Set | list | tuple) else [tag]
        try:
            names = frozenset(as_name(name, "the tag") for name in choices)
        except InputError as error:
            raise batch.error_at(i, error.problem) from None
        if not names:
            raise batch.error_at(i, "the set of tags is empty; give None to allow any tag")
        return names if len(names) > 1 else next(iter(names))

    return [normalize(i, tag) for i, tag in enumerate(token_tags)]


def _names_in(token_tags: Iterable[Any]) -> set[Name]:
    """Return the names that occur in normalized tags, alone or in a set."""
    sets = (tag if isinstance(tag, frozenset) else [tag] for tag in set(token_tags) - {None})
    return set(chain.from_iterable(sets))


def tags_in_scheme(batch: TokenBatch, token_tags: list[Any], scheme: str | None) -> list[Any]:
    """Convert the tags to `scheme`, in those sentences where every token has one entity tag."""
    if scheme is None:
        return token_tags
    entity_tags = set(filter(is_entity_tag, set(token_tags)))
    sentences = (
        convert_scheme(tags, scheme) if entity_tags.issuperset(tags) else tags
        for tags in batch.split(token_tags)
    )
    return list(chain.from_iterable(sentences))


class TrainingSet(NamedTuple):
    """A checked training corpus."""

    corpus: TokenBatch
    labels: AllowedLabels  # The tags that each token may have, as indices into `tags`.
    tags: list[Name]  # Sorted.
    scheme: str | None  # As `scheme_of` gives it.


def training_set_of(
    sentences: Iterable[Sentence], tags: Iterable[Sentence] | None, bio: bool | None, partial: bool
) -> TrainingSet:
    """Check a training corpus. Only if `partial` may a token have a set of tags, or None."""
    check_choice("bio", bio, (None, True, False))
    batch, token_tags = tokens_and_tags(sentences, tags)
    names = _names_in(token_tags)
    if not names:
        raise InputError("no token has a tag")
    if ended := sorted(map(str, filter(is_line, names))):
        warn(f"the tag {ended[0]!r} includes its line ending; strip each line before you split it")
    if reserved := names.intersection(RESERVED_NAMES):
        i = next(i for i, tag in enumerate(token_tags) if reserved & _names_in([tag]))
        name = min(reserved & _names_in([token_tags[i]]))
        raise batch.error_at(i, f"the tag {name!r} is a reserved symbol of machines; rename it")
    scheme = None if bio is False else scheme_of(names)
    if scheme is None and bio is not False:
        _report_non_entity_tags(token_tags, names, required=bool(bio))
    token_tags = tags_in_scheme(batch, token_tags, scheme)
    tag_names = sorted(_names_in(token_tags), key=lambda name: (isinstance(name, str), name))
    if len(set(map(str, tag_names))) < len(tag_names):
        raise InputError("a tag is given both as an int and as a str; use one of the two")
    labels = _allowed_labels(token_tags, tag_names, batch)
    if not partial and (is_partial := labels.kinds >= len(tag_names)).any():
        problem = "the token has no single tag; only the CRF can learn from that"
        raise batch.error_at(int(is_partial.argmax()), problem)
    return TrainingSet(corpus=batch, labels=labels, tags=tag_names, scheme=scheme)


def _report_non_entity_tags(token_tags: list[Any], names: set[Name], *, required: bool) -> None:
    """For tags in no entity scheme: raise if one is `required`, and warn if they nearly fit one."""
    others = sorted(str(name) for name in names if not is_entity_tag(name))
    if required:
        problem = f" needs tags like O, B-X and I-X, not: {listing(others or [*names])}"
        raise InputError(Message(Option("bio", True), problem))
    num_entity_tags = sum(count for tag, count in Counter(token_tags).items() if is_entity_tag(tag))
    has_entity_types = any(is_entity_tag(name) and len(str(name)) > 1 for name in names)
    if num_entity_tags > _MOSTLY_ENTITY_TAGS * len(token_tags) and has_entity_types:
        warn(f"the tags are not held to the rules of BIO, because of these: {listing(others)}")


def _allowed_labels(token_tags: list[Any], names: list[Name], batch: TokenBatch) -> AllowedLabels:
    """Encode normalized tags as masks over `names`: one for each name, then one for each set."""
    row_of: dict[Any, int] = {name: i for i, name in enumerate(names)}
    tag_sets = [tag for tag in dict.fromkeys(token_tags) if tag not in row_of]
    masks = np.eye(len(names) + len(tag_sets), len(names), dtype=np.bool_)
    for mask, tag_set in zip(masks[len(names) :], tag_sets, strict=True):
        for name in names if tag_set is None else _names_in([tag_set]):
            if name not in row_of:
                problem = f"the token is given the tag {name!r}; use: {listing(names)}"
                raise batch.error_at(token_tags.index(tag_set), problem)
            mask[row_of[name]] = True
    row_of |= {tag_set: i for i, tag_set in enumerate(tag_sets, len(names))}
    rows = np.fromiter(map(row_of.__getitem__, token_tags), np.int32, len(token_tags))
    return AllowedLabels(rows, masks)


def forced_labels(forced: Iterable[Forced], names: list[Name], batch: TokenBatch) -> AllowedLabels:
    """Return the tags that each token may have. `forced` has a list or a dict for each sentence."""
    by_sentence, token_tags = as_list(forced, "forced"), list[Any]()
    if len(by_sentence) != len(batch.lengths):
        problem = f" has {len(by_sentence):,} items for {len(batch.lengths):,} sentences"
        raise InputError(Message(Option("forced"), problem))
    for i, (given, length) in enumerate(zip(by_sentence, batch.lengths.tolist(), strict=True)):
        if isinstance(given, Mapping) and all(k in range(-length, length) for k in given):
            if clashes := [
                k for k in given if k < 0 and given.get(k + length, given[k]) != given[k]
            ]:
                problem = (
                    f"the token at {clashes[0]} is forced from both ends; give one token one item"
                )
                raise locate(InputError(problem), index=i, argument="sentences")
            token_tags += [given.get(k, given.get(k - length)) for k in range(length)]
        elif given is None or (isinstance(given, list | tuple) and len(given) == length):
            token_tags += given or [None] * length
        else:
            problem = (
                f"the sentence has {length} tokens, but its forced tags are {given!r:.60}; give a "
                "dict of tags by position from 0, or a list with a tag or None for each token"
            )
            raise locate(InputError(problem), index=i, argument="sentences")
    return _allowed_labels(_normalize_tags(token_tags, batch), names, batch)


def types_of(words: list[str]) -> tuple[list[str], Ints]:
    """Return the word types (the distinct words, in Unicode NFC), and each word's index in them."""
    distinct = dict.fromkeys(words)
    id_of = dict(zip(distinct, range(len(distinct)), strict=True))
    types = list(id_of)
    type_ids = np.fromiter(map(id_of.__getitem__, words), np.int32, len(words))
    if (normalized := nfc_strings(types)) is not types:
        types, merged_ids = types_of(normalized)
        type_ids = merged_ids[type_ids]
    return types, type_ids


def extend_vocabulary(known: Vocabulary, words: list[str]) -> tuple[Ints, list[str]]:
    """Return each word's id, and the types that are not `known`, whose ids start at its length."""
    ids = known.find(string_array(words))
    new_positions = (ids < 0).nonzero()[0]
    new_words = list(map(words.__getitem__, new_positions.tolist()))
    if not new_words:
        return ids, []
    types, type_ids = types_of(new_words)
    if all(map(str.isascii, new_words)):
        ids[new_positions] = type_ids + len(known)
        return ids, types
    nfc_ids = known.find(string_array(types))  # A word may be known once it is normalized.
    new_ids = len(known) + np.arange(len(types))
    ids[new_positions] = np.where(nfc_ids < 0, new_ids, nfc_ids)[type_ids]
    return ids, types
