"""The commonest words of a tagger, whose costs it computes once and keeps."""

import numpy as np

from wfst.core.arrays import Ints
from wfst.core.caching import cached_property
from wfst.core.text.vocabulary import Vocabulary
from wfst.tasks.tagging.sentences import extend_vocabulary

FEW_WORDS = 128  # Up to this many, a loop in Python is quicker than setting up arrays.


class CommonWords:
    """Numbers `words` from 0, and any other words after them."""

    def __init__(self, words: list[str]) -> None:
        self._vocabulary = Vocabulary(words).shrink()

    def __len__(self) -> int:
        return len(self._vocabulary)

    def ids(self, words: list[str]) -> tuple[Ints, list[str]]:
        """Return each word's id, and the other words, whose ids start at `len(self)`."""
        if len(words) <= FEW_WORDS:
            known, new = self._ids, dict[str, int]()
            ids = [
                known[word] if word in known else new.setdefault(word, len(known) + len(new))
                for word in words
            ]
            if all(map(str.isascii, new)):  # Otherwise one may be known once it is normalized.
                return np.array(ids, np.int32), list(new)
        return extend_vocabulary(self._vocabulary, words)

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {word: i for i, word in enumerate(self._vocabulary.strings())}
