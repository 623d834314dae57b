"""A user's own features: from a function, or given with each token as for python-crfsuite."""

import math
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from wfst.core.arrays import Ints, Longs, offsets_of
from wfst.core.errors import InputError
from wfst.core.text.string_array import string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.models.linear_chain.features import Features
from wfst.tasks.tagging.sentences import TokenBatch

FeatureFunction: TypeAlias = Callable[[Sequence[Any], int], Mapping[str, Any] | Iterable[str]]

_BLOCK_TOKENS = 1 << 13


class UserFeatures:
    """Maps named features to ids. Without a `function`, each token is a list or dict of them."""

    def __init__(self, names: Vocabulary, function: FeatureFunction | None) -> None:
        if function is not None and not callable(function):
            raise InputError(f"features is {function!r:.60}; give a function of (tokens, position)")
        self.names, self.function = names, function

    def __len__(self) -> int:
        return len(self.names)

    def extract(self, batch: TokenBatch, *, add: bool = False) -> Features:
        """Return each token's features. A new name gets an id if `add`, and otherwise -1."""
        sizes, ids = [], []
        positions, values = list[int](), list[float]()  # Of the features whose value is not 1.
        total = 0
        for block, _ in batch.parts(_BLOCK_TOKENS):
            names, offsets, value_at = self._flatten_batch(block)
            ids.append(self.names.add(string_array(names)) if add else self._find(names))
            sizes.append(np.diff(offsets))
            positions += [total + position for position in value_at]
            values += value_at.values()
            total += len(names)
        all_values = np.ones(total if positions else 0)  # Empty means that all are 1.
        all_values[positions] = values
        all_offsets = offsets_of(np.concatenate(sizes).astype(np.int64))
        return Features(all_offsets, np.concatenate(ids), all_values)

    def with_only(self, kept: Longs) -> Self:
        """Return a copy that has only the features with these ids, renumbered from 0."""
        names = list(map(self.names.strings().__getitem__, kept.tolist()))
        return type(self)(Vocabulary(names).shrink(), self.function)

    def _find(self, names: list[str]) -> Ints:
        """Return each name's id, or -1. A name may have had another normal form in training."""
        strings = string_array(names)
        ids = self.names.find(strings)
        if strings.text.max() >= 0x80:
            for form in ("NFC", "NFD"):
                missed = np.flatnonzero(ids < 0)
                others = [unicodedata.normalize(form, names[i]) for i in missed.tolist()]
                ids[missed] = self.names.find(string_array(others))
        return ids

    def _flatten_batch(self, batch: TokenBatch) -> tuple[list[str], list[int], dict[int, float]]:
        """Return all feature names, each token's offset in them, and the values other than 1."""
        by_token: Iterable[Any] = batch.tokens
        if (function := self.function) is not None:
            sentences = batch.split(batch.tokens)
            by_token = (function(tokens, i) for tokens in sentences for i in range(len(tokens)))
        names, offsets, value_at = list[str](), [0], dict[int, float]()
        for i, features in enumerate(by_token):
            try:
                _flatten(features, "", names, value_at)
            except _BadFeatureError as error:
                raise batch.error_at(
                    i,
                    f"the token's features hold {error.args[0]!r:.60}; give a list of names, or a "
                    "dict of names with strings, finite numbers or lists",
                ) from None
            offsets.append(len(names))
        return names, offsets, value_at


def missing_feature_function(tokens: Sequence[Any], position: int) -> Iterable[str]:
    """Stand in for the feature function of a tagger that was read from a file, and raise."""
    raise InputError(
        "this tagger was trained with a feature function, which a file cannot hold; give it again "
        "by tagger.with_features(function)"
    )


class _BadFeatureError(Exception):
    """Its argument is the part of a token's features that is invalid."""


def _flatten(features: Any, prefix: str, names: list[str], value_at: dict[int, float]) -> None:
    """Append nested features to `names`, and put values other than 1 in `value_at` by position."""
    # `dict` and `list` are named before their abstract classes because they are quicker to test.
    if isinstance(features, dict | Mapping):
        for key, value in features.items():
            if type(value) is str:
                names.append(f"{prefix}{key}:{value}")
            elif isinstance(value, float | int | np.number | np.bool_):
                if not math.isfinite(value):
                    raise _BadFeatureError({key: value})
                if value != 1:
                    value_at[len(names)] = float(value)
                names.append(f"{prefix}{key}")
            elif value is not None:
                nested = [value] if isinstance(value, str) else value
                _flatten(nested, f"{prefix}{key}:", names, value_at)
    elif isinstance(features, str | bytes) or not isinstance(features, list | Iterable):
        raise _BadFeatureError(features)
    else:
        is_set = isinstance(features, set | frozenset)
        listed = sorted(features, key=str) if is_set else list(features)
        try:
            "".join(listed)  # The quickest check that every item is a str.
        except TypeError:
            raise _BadFeatureError(listed) from None
        names += [prefix + name for name in listed] if prefix else listed
