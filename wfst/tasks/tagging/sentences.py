"""Sentences and their tags as users give them, checked and laid end to end."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from functools import reduce
from itertools import chain, pairwise
from operator import iadd, itemgetter
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Ints, Longs, offsets_of
from wfst.core.errors import InputError, locate, warn
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_choice
from wfst.core.symbols import EPSILON_NAMES, FAILURE, OTHER, Name, as_name
from wfst.core.text.string_array import string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.inference.observations import as_sequence_list
from wfst.inference.text_batches import nfc_strings
from wfst.models.linear.chain import AllowedLabels, runs_of
from wfst.tasks.tagging.schemes import is_entity_tag, rewritten, scheme_of

Sentence: TypeAlias = Iterable[Any]
Forced: TypeAlias = Mapping[int, Any] | Sequence[Any] | None


class TokenBatch(NamedTuple):
    """The tokens of some sentences, the first of which is number `first` of all."""

    tokens: list[Any]
    lengths: Longs
    first: int = 0

    def split(self, items: list[Any]) -> list[list[Any]]:
        """Return `items`, one for each token, by sentence."""
        return [items[begin:end] for begin, end in pairwise(offsets_of(self.lengths).tolist())]

    def parts(self, size: int) -> Iterator[tuple["TokenBatch", slice]]:
        """Yield parts of about `size` tokens, each with its run of tokens."""
        if len(self.lengths) == 1:
            yield self, slice(0, len(self.tokens))
            return
        for sentences, run in runs_of(self.lengths, size):
            first = self.first + sentences.start
            yield TokenBatch(self.tokens[run], self.lengths[sentences], first), run

    def error_at(self, token: int, problem: str) -> InputError:
        """Return an error about `tokens[token]`, with its sentence's index in the whole input."""
        bounds = offsets_of(self.lengths)
        i = int(bounds.searchsorted(token, "right")) - 1
        return locate(
            InputError(problem), index=self.first + i, argument="sentences", token=token - bounds[i]
        )

    def columns(self, width: int | None) -> list[list[str]]:
        """Return the words and any further columns, which must be `width` in all if it is given."""
        tokens, kinds = self.tokens, set(map(type, self.tokens))
        if all(issubclass(kind, str) for kind in kinds) and (width in (None, 1) or not tokens):
            return [tokens] * (width or 1)
        width = width or (len(tokens[0]) if isinstance(tokens[0], tuple) else 1) or 1
        rows = [token if isinstance(token, tuple | list) else (token,) for token in tokens]
        for i, row in enumerate(rows):
            if len(row) != width or not all(isinstance(field, str) for field in row):
                wanted = "a word" if width == 1 else f"a tuple of a word and {width - 1} more str"
                raise self.error_at(i, f"the token is {tokens[i]!r:.60}; give {wanted}")
        return [list(map(itemgetter(k), rows)) for k in range(width)]


def corpus_of(sentences: Iterable[Sentence], argument: str = "sentences") -> TokenBatch:
    """Lay `sentences` end to end."""
    batch = as_sequence_list(sentences)
    if not set(map(type, batch)) <= {list, tuple}:
        for i, sentence in enumerate(batch):
            if type(sentence).__name__ == "ItemSequence":  # python-crfsuite's
                sentence = sentence.items()
            if isinstance(sentence, str | bytes | Mapping | Set) or not isinstance(
                sentence, Iterable
            ):
                problem = f"{sentence!r:.60} is not a list; give one, such as text.split()"
                raise locate(InputError(problem), index=i, argument=argument)
            batch[i] = sentence.tolist() if isinstance(sentence, np.ndarray) else list(sentence)
    return TokenBatch(reduce(iadd, batch, []), np.fromiter(map(len, batch), np.int64, len(batch)))


def tagged(
    sentences: Iterable[Sentence], tags: Iterable[Sentence] | None
) -> tuple[TokenBatch, list[Any]]:
    """Return the tokens and their tags, from lists of pairs or from two lists side by side."""
    corpus = corpus_of(sentences)
    if tags is not None:
        given = corpus_of(tags, "tags")
        if len(given.lengths) != len(corpus.lengths):
            sizes = f"{len(corpus.lengths):,} sentences but {len(given.lengths):,} lists of tags"
            raise InputError(f"there are {sizes}")
        if (differs := given.lengths != corpus.lengths).any():
            i = int(differs.argmax())
            problem = f"the sentence has {corpus.lengths[i]} tokens but {given.lengths[i]} tags"
            raise locate(InputError(problem), index=i, argument="sentences")
        names = given.tokens
    else:
        pairs = corpus.tokens
        if not (set(map(type, pairs)) <= {tuple, list} and set(map(len, pairs)) <= {2}):
            for i, pair in enumerate(pairs):
                if not (isinstance(pair, tuple | list) and len(pair) == 2):
                    raise corpus.error_at(
                        i,
                        f"{pair!r:.60} is not a pair; give (token, tag) pairs, or the lists of "
                        "tags as a second argument",
                    )
        tokens, names = (list(map(itemgetter(k), pairs)) for k in (0, 1))
        corpus = corpus._replace(tokens=tokens)
    if not names:
        raise InputError("there are no tagged tokens")
    return corpus, names if set(map(type, names)) == {str} else _plain(names, corpus)


def _plain(tags: list[Any], corpus: TokenBatch) -> list[Any]:
    """Return each tag as a name, as a frozenset of several, or as None."""

    def plain(i: int, tag: Any) -> Any:
        if tag is None or type(tag) in (str, int):
            return tag
        given = tag if isinstance(tag, Set | list | tuple) else [tag]
        try:
            names = frozenset(as_name(name, "the tag") for name in given)
        except InputError as error:
            raise corpus.error_at(i, error.problem) from None
        if not names:
            raise corpus.error_at(i, "the set of tags is empty; give None to allow any tag")
        return names if len(names) > 1 else next(iter(names))

    return [plain(i, tag) for i, tag in enumerate(tags)]


def _names_in(tags: Iterable[Any]) -> set[Name]:
    sets = (tag if isinstance(tag, frozenset) else [tag] for tag in set(tags) - {None})
    return set(chain.from_iterable(sets))


def in_scheme(corpus: TokenBatch, tags: list[Any], scheme: str | None) -> list[Any]:
    """Rewrite in `scheme` the sentences whose every tag is known, and is one of an entity."""
    if scheme is None:
        return tags
    fit = set(filter(is_entity_tag, set(tags)))
    parts = (rewritten(own, scheme) if fit.issuperset(own) else own for own in corpus.split(tags))
    return list(chain.from_iterable(parts))


class TrainingSet(NamedTuple):
    """Sentences that are not empty, what is known of their tags, and all the tags' names."""

    corpus: TokenBatch
    labels: AllowedLabels
    tags: list[Name]
    scheme: str | None


def for_training(
    sentences: Iterable[Sentence], tags: Iterable[Sentence] | None, bio: bool | None, partial: bool
) -> TrainingSet:
    """Check a training corpus, in which tags may be left open only if `partial`."""
    check_choice("bio", bio, (None, True, False))
    corpus, given = tagged(sentences, tags)
    names = _names_in(given)
    if not names:
        raise InputError("no token has a tag")
    if reserved := names & {*EPSILON_NAMES, FAILURE, OTHER}:
        i = next(i for i, tag in enumerate(given) if reserved & _names_in([tag]))
        name = min(reserved & _names_in([given[i]]))
        raise corpus.error_at(i, f"the tag {name!r} has a meaning in machines; rename it")
    scheme = None if bio is False else scheme_of(names)
    if scheme is None and bio is not False:
        _check_entities(given, names, bool(bio))
    given = in_scheme(corpus, given, scheme)
    order = sorted(_names_in(given), key=lambda name: (isinstance(name, str), name))
    if len(set(map(str, order))) < len(order):
        raise InputError("some tag is given both as an int and as a str; keep to one")
    labels = labels_of(given, order, corpus)
    if not partial and (is_partial := labels.kinds >= len(order)).any():
        problem = "the token has no single tag; only the CRF can learn from that"
        raise corpus.error_at(int(is_partial.argmax()), problem)
    return TrainingSet(corpus, labels, order, scheme)


def _check_entities(given: list[Any], names: set[Name], insist: bool) -> None:
    counts, others = Counter(given), sorted(map(str, names - set(filter(is_entity_tag, names))))
    if insist:
        problem = f" needs tags like O, B-X and I-X, not: {listing(others or [*names])}"
        raise InputError(Message(Option("bio", True), problem))
    marked = sum(count for tag, count in counts.items() if is_entity_tag(tag))
    if marked > 0.8 * len(given) and any(is_entity_tag(n) and len(str(n)) > 1 for n in names):
        warn(f"the tags are not held to the rules of BIO, because of these: {listing(others)}")


def labels_of(given: list[Any], tags: list[Name], corpus: TokenBatch) -> AllowedLabels:
    """Return what each of `given` allows: a tag, a frozenset of them, or None for any."""
    places: dict[Any, int] = {tag: i for i, tag in enumerate(tags)}
    open_ = [tag for tag in dict.fromkeys(given) if tag not in places]
    sets = np.eye(len(tags) + len(open_), len(tags), dtype=np.bool_)
    for row, some in zip(sets[len(tags) :], open_, strict=True):
        for name in tags if some is None else _names_in([some]):
            if name not in places:
                problem = f"the token is given the tag {name!r}; use: {listing(tags)}"
                raise corpus.error_at(given.index(some), problem)
            row[places[name]] = True
    places |= {some: i for i, some in enumerate(open_, len(tags))}
    return AllowedLabels(np.fromiter(map(places.__getitem__, given), np.int32, len(given)), sets)


def forced_labels(forced: Iterable[Forced], tags: list[Name], corpus: TokenBatch) -> AllowedLabels:
    """Return what is allowed, given for each sentence a list of tags or a dict by position."""
    each, flat = as_sequence_list(forced), list[Any]()
    if len(each) != len(corpus.lengths):
        raise InputError(
            Message(
                Option("forced"), f" has {len(each):,} items for {len(corpus.lengths):,} sentences"
            )
        )
    for i, (given, length) in enumerate(zip(each, corpus.lengths.tolist(), strict=True)):
        if isinstance(given, Mapping) and all(k in range(-length, length) for k in given):
            flat += [given.get(k, given.get(k - length)) for k in range(length)]
        elif given is None or (isinstance(given, list | tuple) and len(given) == length):
            flat += given or [None] * length
        else:
            problem = (
                f"the sentence has {length} tokens, but its forced tags are {given!r:.60}; give a "
                "dict of tags by position from 0, or a list with a tag or None for each token"
            )
            raise locate(InputError(problem), index=i, argument="sentences")
    return labels_of(_plain(flat, corpus), tags, corpus)


def types_of(words: list[str]) -> tuple[list[str], Ints]:
    """Return the distinct words, with their accents composed, and the number of each of `words`."""
    numbers = dict.fromkeys(words, 0)
    numbers = dict(zip(numbers, range(len(numbers)), strict=True))
    types = list(numbers)
    which = np.fromiter(map(numbers.__getitem__, words), np.int32, len(words))
    if (plain := nfc_strings(types)) is not types:
        types, merged = types_of(plain)
        which = merged[which]
    return types, which


def numbered_after(known: Vocabulary, words: list[str]) -> tuple[Ints, list[str]]:
    """Return each word's number, and the distinct new words, which count on from the `known`."""
    numbers = known.find(string_array(words))
    new = list(map(words.__getitem__, (places := (numbers < 0).nonzero()[0]).tolist()))
    if not new:
        return numbers, []
    types, which = types_of(new)
    if all(map(str.isascii, new)):
        numbers[places] = which + len(known)
        return numbers, types
    again = known.find(string_array(types))  # A word may be known once its accents are composed.
    numbers[places] = np.where(again < 0, len(known) + np.arange(len(types)), again)[which]
    return numbers, types
