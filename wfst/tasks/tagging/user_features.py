"""A user's own features: from a function, or given with each token as python-crfsuite has them."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from wfst.core.arrays import Longs, offsets_of
from wfst.core.errors import InputError
from wfst.core.text.string_array import string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.models.linear.features import Features
from wfst.tasks.tagging.sentences import TokenBatch

FeatureFunction: TypeAlias = Callable[[Sequence[Any], int], Mapping[str, Any] | Iterable[str]]

_TOKENS_AT_A_TIME = 1 << 13


class Attributes:
    """Numbers features by their names. Without a `function`, each token is its own features."""

    def __init__(self, names: Vocabulary, function: FeatureFunction | None) -> None:
        if function is not None and not callable(function):
            raise InputError(f"features is {function!r:.60}; give a function of (tokens, position)")
        self.names, self.function = names, function

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, corpus: TokenBatch, *, add: bool = False) -> Features:
        """Return the features of `corpus`."""
        sizes, numbers, places, values, done = [], [], [], list[float](), 0
        for part, _ in corpus.parts(_TOKENS_AT_A_TIME):
            names, ends, weights = self._listed(part)
            fields = string_array(names)
            numbers.append(self.names.add(fields) if add else self.names.find(fields))
            sizes.append(np.diff(ends))
            places += [done + at for at in weights]
            values += weights.values()
            done += len(names)
        scales = np.ones(done if places else 0)
        scales[places] = values
        offsets = offsets_of(np.concatenate(sizes).astype(np.int64))
        return Features(offsets, np.concatenate(numbers), scales)

    def with_only(self, kept: Longs) -> Self:
        """Return just some features, numbered afresh."""
        names = list(map(self.names.strings().__getitem__, kept.tolist()))
        return type(self)(Vocabulary(names).shrink(), self.function)

    def _listed(self, corpus: TokenBatch) -> tuple[list[str], list[int], dict[int, float]]:
        """Return the names, where each token's end, and by place the values that are not 1."""
        items: Iterable[Any] = corpus.tokens
        if (function := self.function) is not None:
            sentences = corpus.split(corpus.tokens)
            items = (function(tokens, i) for tokens in sentences for i in range(len(tokens)))
        names, ends, weights = list[str](), [0], dict[int, float]()
        for i, item in enumerate(items):
            try:
                _gather(item, "", names, weights)
            except _UnfitError as error:
                raise corpus.error_at(
                    i,
                    f"the token's features hold {error.args[0]!r:.60}; give a list of names, or a "
                    "dict of names with strings, finite numbers or lists",
                ) from None
            ends.append(len(names))
        return names, ends, weights


def forgotten(tokens: Sequence[Any], position: int) -> Iterable[str]:
    """Stand for the function of a tagger that was read from a file."""
    raise InputError(
        "this tagger was trained with a feature function, which a file cannot hold; give it again "
        "by tagger.with_features(function)"
    )


class _UnfitError(Exception):
    pass


def _gather(item: Any, prefix: str, names: list[str], weights: dict[int, float]) -> None:
    if isinstance(item, dict | Mapping):
        for key, value in item.items():
            if type(value) is str:
                names.append(f"{prefix}{key}:{value}")
            elif isinstance(value, float | int | np.number | np.bool_):
                if not math.isfinite(value):
                    raise _UnfitError({key: value})
                if value != 1:
                    weights[len(names)] = float(value)
                names.append(f"{prefix}{key}")
            elif value is not None:
                inner = [value] if isinstance(value, str) else value
                _gather(inner, f"{prefix}{key}:", names, weights)
    elif isinstance(item, str | bytes) or not isinstance(item, list | Iterable):
        raise _UnfitError(item)
    else:
        item = sorted(item, key=str) if isinstance(item, set | frozenset) else list(item)
        try:
            "".join(item)
        except TypeError:
            raise _UnfitError(item) from None
        names += [prefix + name for name in item] if prefix else item
