"""English names of the numbers from 0 to 999,999, both ways.

>>> names = number_names()
>>> " ".join(names.decode("90210").output)
'ninety thousand two hundred ten'
>>> "".join(names.invert().decode(["seven", "hundred", "twelve"]).output)
'712'
"""

import sys

import wfst

ONES = "one two three four five six seven eight nine"
TEENS = "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
TENS = "twenty thirty forty fifty sixty seventy eighty ninety"


def counting_from(first: int, names: str) -> wfst.Fst:
    """Map the digits of `first` and of the numbers after it to `names`."""
    return wfst.string_map({str(n): [name] for n, name in enumerate(names.split(), first)})


def say(word: str) -> wfst.Fst:
    return wfst.cross("", [word])


def number_names() -> wfst.Fst:
    """Return the transducer from digits, without leading zeros, to words. Invert it to go back."""
    zero = wfst.cross("0", "")
    one_digit = counting_from(1, ONES)
    two_digits = counting_from(10, TEENS) | counting_from(2, TENS) + (one_digit | zero)
    last_two = two_digits | zero + (one_digit | zero)
    three_digits = one_digit + say("hundred") + last_two
    last_three = three_digits | zero + last_two
    below_thousand = one_digit | two_digits | three_digits
    thousands = below_thousand + say("thousand") + last_three
    return (wfst.cross("0", ["zero"]) | below_thousand | thousands).optimize()


if __name__ == "__main__":
    wfst.write(number_names(), sys.argv[1])
