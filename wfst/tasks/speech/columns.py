"""Which token or phone each column of the scores stands for, given a dict of their ids."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from wfst.core.errors import warn
from wfst.core.messages import Message, Option

# The names that toolkits give to CTC's blank, in lower case, the surest first.
BLANK_NAMES = ("<blank>", "<blk>", "[blank]", "<b>", "<pad>", "[pad]")
_MOST_UNNAMED = 100  # Columns without a name, or as many as have one. More suggest counts, not ids.


def is_dict_of_ids(names: object) -> bool:
    """Say whether `names` maps each name to one whole number, or each such number to a str."""
    return isinstance(names, Mapping) and (_are_ids(names.values()) or _is_inverted(names))


def _are_ids(values: Any) -> bool:
    return all(isinstance(value, Integral) for value in values)


def _is_inverted(names: Mapping[Any, Any]) -> bool:
    return _are_ids(names) and all(isinstance(name, str) for name in names.values())


def names_by_id(names: Mapping[Any, Any], what: str) -> list[Any]:
    """Return the name of each id from 0, given {name: id} or {id: name}.

    An id that is skipped gets a name that nothing uses. If the numbers cannot be ids, the names are
    left in their order, with a warning about `what`.
    """
    if all(value is None for value in names.values()):  # From dict.fromkeys.
        return list(names)
    pairs = list(names.items()) if _is_inverted(names) else [(i, n) for n, i in names.items()]
    name_of = dict(pairs) if is_dict_of_ids(names) else {}
    size = max(name_of, default=0) + 1
    if len(name_of) < len(pairs) or min(name_of) < 0 or size > 2 * len(pairs) + _MOST_UNNAMED:
        warn(
            f"the numbers in {what} are not distinct ids that count from 0, so they are not taken "
            "for columns; list just the names, in the order of the columns"
        )
        return [name for _, name in pairs]
    if 0 not in name_of and size == len(pairs) + 1:
        warn(
            f"the ids in {what} count from 1, so id 1 is taken for column 0; count from 0, and "
            "give every column a name"
        )
        return [name_of[i] for i in range(1, size)]
    return [name_of.get(i, f"<column {i}>") for i in range(size)]


def warn_if_blank_is_elsewhere(names: Sequence[object], blank: int) -> None:
    """Warn if column `blank` has an ordinary token, while another has the name of a blank."""
    name = str(names[blank])
    if not (name.strip("▁").isalnum() or name in ("|", "'", " ", "▁")) or "blank" in name.lower():
        return
    column_of = {str(other).lower(): i for i, other in enumerate(names)}
    column = next((column_of[other] for other in BLANK_NAMES if other in column_of), None)
    if column is not None:
        problem = (
            f"the blank is column {blank}, which is {name!r}. If it is {names[column]!r}, pass "
        )
        warn(Message(problem, Option("blank", column)))
