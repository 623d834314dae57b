"""Tagging schemes for entities and chunks: IOB1, IOB2, BIOES and BILOU.

A scheme is written as four letters: those of an entity's first, inner and last token, and that of
an entity of one token. So IOB2 is "BIIB", BIOES is "BIES" and BILOU is "BILU". Files store these.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Flags
from wfst.core.symbols import Name

SCHEME_NAMES = {"BIIB": "IOB2", "BIES": "BIOES", "BILU": "BILOU"}

_ENTITY_TAG = re.compile(r"O|[BIESLU](-.+)?", re.DOTALL)


class Entity(NamedTuple):
    """The tokens from `begin` up to `end`. The `suffix` of B-PER is "-PER", and of a bare B, ""."""

    suffix: str
    begin: int
    end: int


def is_entity_tag(tag: object) -> bool:
    """Say whether `tag` is O, or a tag like B-PER."""
    return isinstance(tag, str) and bool(_ENTITY_TAG.fullmatch(tag))


def scheme_of(tags: Collection[Name]) -> str | None:
    """Return the four letters of the scheme that `tags` follow, or None. IOB1 counts as IOB2."""
    if not all(map(is_entity_tag, tags)):
        return None
    letters = {str(tag)[0] for tag in tags}
    # Single letters may be any tag set, unless there is a B and a letter that continues it.
    if all(len(str(tag)) == 1 for tag in tags) and not ("B" in letters and letters & set("IE")):
        return None
    if letters & set("LU"):
        return "BILU"
    return "BIES" if letters & set("ES") else "BIIB"


def entities_in(tags: Sequence[str]) -> Iterator[Entity]:
    """Yield the entities as conlleval finds them: an I-X that continues nothing begins one."""
    begin, suffix = 0, None
    for i, tag in enumerate([*tags, "O"]):
        if suffix is not None and (
            tag[0] in "OBSU" or tag[1:] != suffix or tags[i - 1][0] in "ELSU"
        ):
            yield Entity(suffix, begin, i)
            suffix = None
        if suffix is None and tag != "O":
            begin, suffix = i, tag[1:]


def convert_scheme(tags: Sequence[str], scheme: str) -> list[str]:
    """Return the tags of the same entities in `scheme`."""
    first, inner, last, single = list(scheme)
    result = ["O"] * len(tags)
    for suffix, begin, end in entities_in(tags):
        letters = single if end - begin == 1 else first + inner * (end - begin - 2) + last
        result[begin:end] = [letter + suffix for letter in letters]
    return result


def allowed_pairs(tags: Sequence[Name], scheme: str | None) -> Flags:
    """Return whether tag j may follow tag i, at [i, j]. The last index is the sentence boundary."""
    if scheme is None:
        return np.ones((len(tags) + 1,) * 2, np.bool_)
    names = [*map(str, tags), "O"]  # The boundary behaves like O.
    letters = np.array([name[0] for name in names])
    suffixes = np.array([name[1:] for name in names])
    leaves_entity_open = np.isin(letters, list("BI"))
    continues_entity = np.isin(letters, list("IEL"))
    may_end_entity = ~leaves_entity_open | (scheme == "BIIB")
    may_continue = leaves_entity_open[:, None] & (suffixes[:, None] == suffixes)
    return np.where(continues_entity, may_continue, may_end_entity[:, None])
