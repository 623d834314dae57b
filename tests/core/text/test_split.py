import random
import re
from itertools import pairwise

from wfst.core.text.split import split_words
from wfst.core.text.string_array import (
    split_lines_into_words,
    split_text_into_words,
    unpack_strings,
)

# Separators, what only `str.split` takes for one, and characters whose UTF-8 is awkward.
SEPARATORS, OTHER_SPACES = " \t\r\n", "\v\f\x1c\x85\xa0\u2003\u2028\u3000"
AWKWARD = "a\0\xff\u0120\u010a\u0301\ud800\udfff\U0001f600"


def random_lines(seed):
    rng = random.Random(seed)

    def character():
        pool = rng.choice([SEPARATORS, OTHER_SPACES, AWKWARD, None])
        return rng.choice(pool) if pool else chr(rng.randrange(0x110000))

    return ["".join(character() for _ in range(rng.randrange(16))) for _ in range(seed % 9)]


def by_line(words, offsets):
    strings = unpack_strings(words.packed())
    return [strings[begin:end] for begin, end in pairwise(offsets)]


def test_only_spaces_tabs_and_line_endings_separate_words():
    for seed in range(200):
        for line in random_lines(seed):
            assert split_words(line) == re.findall("[^ \t\r\n]+", line)


def test_the_bulk_kernel_splits_random_unicode_as_split_words_does(tier):
    for seed in range(200):
        lines = random_lines(seed)
        assert by_line(*split_lines_into_words(lines)) == list(map(split_words, lines))
        text = "\n".join(lines)
        assert by_line(*split_text_into_words(text)) == list(map(split_words, text.split("\n")))
