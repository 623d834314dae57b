"""Tags that mark entities: IOB1, IOB2, and BIOES or BILOU."""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Flags
from wfst.core.symbols import Name

_TAG = re.compile(r"O|[BIESLU](-.+)?", re.DOTALL)


class Entity(NamedTuple):
    """The tokens from `begin` to `end`. The `kind` of B-PER is "-PER", and of a bare B, ""."""

    kind: str
    begin: int
    end: int


def is_entity_tag(tag: object) -> bool:
    """Say whether `tag` is O, or one like B-PER."""
    return isinstance(tag, str) and bool(_TAG.fullmatch(tag))


def scheme_of(tags: Collection[Name]) -> str | None:
    """Return the letters for a first, an inner, a last and an only token; None for other tags."""
    if not all(map(is_entity_tag, tags)):
        return None
    letters = {str(tag)[0] for tag in tags}
    if all(len(str(tag)) == 1 for tag in tags) and not ("B" in letters and letters & set("IE")):
        return None
    return "BILU" if letters & set("LU") else "BIES" if letters & set("ES") else "BIIB"


def entities_in(tags: Sequence[str]) -> Iterator[Entity]:
    """Yield the entities as conlleval finds them: an I-X that continues nothing begins one."""
    begin, kind = 0, None
    for i, tag in enumerate([*tags, "O"]):
        if kind is not None and (tag[0] in "OBSU" or tag[1:] != kind or tags[i - 1][0] in "ELSU"):
            yield Entity(kind, begin, i)
            kind = None
        if kind is None and tag != "O":
            begin, kind = i, tag[1:]


def rewritten(tags: Sequence[str], scheme: str) -> list[str]:
    """Return the same entities in `scheme`."""
    first, inner, last, only = list(scheme)
    result = ["O"] * len(tags)
    for kind, begin, end in entities_in(tags):
        letters = only if end - begin == 1 else first + inner * (end - begin - 2) + last
        result[begin:end] = [letter + kind for letter in letters]
    return result


def allowed_pairs(tags: Sequence[Name], scheme: str | None) -> Flags:
    """Say which tag may follow which. The last place is either end of the sentence."""
    if scheme is None:
        return np.ones((len(tags) + 1,) * 2, np.bool_)
    names = [*map(str, tags), "O"]
    letters, kinds = np.array([name[0] for name in names]), np.array([name[1:] for name in names])
    is_open, goes_on = np.isin(letters, list("BI")), np.isin(letters, list("IEL"))
    may_begin = ~is_open | (scheme == "BIIB")
    return np.where(goes_on, is_open[:, None] & (kinds[:, None] == kinds), may_begin[:, None])
