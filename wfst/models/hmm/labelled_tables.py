"""Puts the rows and columns of Series and DataFrames in the order of an HMM's states and symbols.

A table's labels are matched to the names that the model is given. Where it is given none, states
and symbols are numbered, and the tables are matched to the first one that has labels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wfst.core.array_likes import label_positions
from wfst.core.arrays import Longs
from wfst.core.errors import InputError, warn
from wfst.core.messages import listing
from wfst.core.symbols import Symbols


class LabelMatcher:
    """Finds where the labelled rows or columns of one model's tables belong."""

    def __init__(self) -> None:
        self._first_labels: dict[int, Symbols] = {}  # By the `id` of the names of an axis.

    def positions(
        self, what: str, labels_by_axis: list[list[Any] | None], axes: Sequence[Symbols]
    ) -> list[Longs]:
        """Return, for each axis of the table `what`, the position in the model of each label."""
        found = [self._match(*each) for each in zip(labels_by_axis, axes, strict=True)]
        for labels, positions in zip(labels_by_axis, found, strict=True):
            if positions is None and any(
                x in names for x in labels or () for names in axes if not _is_numbered(names)
            ):
                warn(
                    f"{what} is read by position, since its labels ({listing(labels or ())}) are "
                    "not just the names of that axis; correct them, or transpose it"
                )
        in_order = [np.arange(len(names)) for names in axes]
        result = [b if a is None else a for a, b in zip(found, in_order, strict=True)]
        is_square = len(axes) == 2 and axes[0] is axes[1]
        if is_square and (found[0] is None) != (found[1] is None) and any(result[0] != result[1]):
            raise InputError(
                f"only one axis of {what} is labelled with the states, and in another order than "
                "the model's; label both the rows and the columns, or put the states in that order"
            )
        return result

    def _match(self, labels: list[Any] | None, names: Symbols) -> Longs | None:
        positions = label_positions(labels, names)
        if positions is not None or labels is None or not _is_numbered(names):
            return positions
        texts = list(map(str, labels))
        if len(set(texts) - {"", "<eps>"}) < len(texts):
            return None
        return label_positions(texts, self._first_labels.setdefault(id(names), Symbols(texts)))


def _is_numbered(names: Symbols) -> bool:
    return list(names) == list(range(len(names)))
