"""Word shapes in any script, such as Xx-9 for Covid-19, and the affixes of a few words."""

import unicodedata
from itertools import groupby

FEW_AFFIXED_WORDS = 12  # For more words than this, `Affixes` is quicker than `affixes_of`.
# By Unicode category, or its first letter. Other characters, such as punctuation, stay as they are.
_CLASS_OF_CATEGORY = {"Lu": "X", "Lt": "X", "Ll": "x", "Lm": "x", "N": "9", "M": "", "So": "*"}


class _CharacterClasses(dict[int, str]):
    """A table for `str.translate` from a code point to its class, which fills in as it is used."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if category == "Lo":  # A caseless letter's class is the initial of its script's name.
            self[code] = unicodedata.name(character, "x")[0].lower()
        else:
            fallback = _CLASS_OF_CATEGORY.get(category[0], character)
            self[code] = _CLASS_OF_CATEGORY.get(category, fallback)
        return self[code]


_CHARACTER_CLASSES = _CharacterClasses()


def shapes_of(words: list[str]) -> list[str]:
    """Return each word's shape: the classes of its characters, with repeats merged."""
    long_shapes = [word.translate(_CHARACTER_CLASSES) for word in words]
    shortened = {shape: "".join(each for each, _ in groupby(shape)) for shape in set(long_shapes)}
    return list(map(shortened.__getitem__, long_shapes))


def affixes_of(words: list[str], sizes: list[int]) -> list[str]:
    """For each size in turn, return each word's prefix of that size; if negative, its suffix."""
    return [word[size:] if size < 0 else word[:size] for size in sizes for word in words]
