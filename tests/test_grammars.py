import numpy as np
import pytest

import wfst
from grammars import number_names, translation

SMALL = ["", *number_names.ONES.split(), *number_names.TEENS.split()]


def in_words(n):
    for unit, name in ((1000, "thousand"), (100, "hundred")):
        if n >= unit:
            return [*in_words(n // unit), name, *in_words(n % unit)]
    if n >= 20:
        return [number_names.TENS.split()[n // 10 - 2], *in_words(n % 10)]
    return SMALL[n].split()


def test_number_names_go_both_ways():
    names = number_names.number_names()
    numbers = [*range(1200), 100_000, 999_999, *np.random.default_rng(0).integers(10**6, size=2000)]
    digits, words = list(map(str, numbers)), [in_words(n) or ["zero"] for n in numbers]
    assert [path.output for path in names.decode_batch(digits)] == words
    assert ["".join(path.output) for path in names.invert().decode_batch(words)] == digits


def test_there_is_exactly_one_name_for_each_of_a_million_numbers():
    names = number_names.number_names()
    assert names.path_sum(wfst.semirings.COUNTING) == 10**6
    assert (names.is_functional(), names.invert().is_functional()) == (True, True)
    digit = wfst.union(*"0123456789")
    assert names.project("input").equivalent("0" | (digit - "0") + digit.closure(0, 5))


def test_the_translation_cascade_ranks_its_readings():
    words = ["los", "niños", "miran", "las", "ciudades"]
    found = {" ".join(p.output): p.probability for p in translation.translator().nbest(words, 9)}
    assert found == pytest.approx(
        {
            "the children watch the cities": 0.48,
            "the boys watch the cities": 0.32,
            "the children see the cities": 0.12,
            "the boys see the cities": 0.08,
        }
    )
    assert translation.analysis().decode(["niño", "mira"]).output == ["niño", "+SG", "mir", "+3SG"]
    assert translation.translator().invert().decode(["bench", "watches"]).output == [
        "banco",
        "mira",
    ]
