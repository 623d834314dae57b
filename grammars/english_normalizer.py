"""An English text normaliser: numbers, ordinals, money, dates and times, in both directions.

>>> to_speech().apply("On March 3rd, 2021 at 9:05 pm, 1,200 people paid $4.50.")
'On March third, twenty twenty one at nine oh five p m, one thousand two hundred people paid four dollars and fifty cents.'
>>> to_writing().apply("one of the twenty first floors costs two million euros")
'one of the 21st floors costs €2 million'

Each kind of token is one transducer from writing to speech, and `to_writing` inverts them. Where
several written forms are spoken alike, the less usual ones have a small cost. Any word may also be
copied, at a high cost, so the best path converts as much as it can.
"""  # noqa: E501

import sys
from functools import cache

import wfst
from wfst import Fst, cross, regex, string_map, union

ONES = "one two three four five six seven eight nine"
TEENS = "ten eleven twelve thirteen fourteen fifteen sixteen seventeen eighteen nineteen"
TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
SCALES = ["thousand", "million", "billion", "trillion"]
MONTHS = "January February March April May June July August September October November December"
IRREGULAR_ORDINALS = {
    "one": "first",
    "two": "second",
    "three": "third",
    "five": "fifth",
    "eight": "eighth",
    "nine": "ninth",
    "twelve": "twelfth",
}
# By sign: one and many of the unit, and one and many of its hundredth.
CURRENCIES = {
    "$": ("dollar", "dollars", "cent", "cents"),
    "€": ("euro", "euros", "cent", "cents"),
    "£": ("pound", "pounds", "penny", "pence"),
}
UNUSUAL, TOKEN, COPY = 0.01, 1.0, 100.0  # Costs.


def say(words: str) -> Fst:
    return cross("", words)


def skip(text: str | Fst) -> Fst:
    return cross(text, "")


def unusual(machine: Fst) -> Fst:
    return machine.weighted(cost=UNUSUAL)


def counting_from(first: int, names: str) -> Fst:
    return string_map({str(n): name for n, name in enumerate(names.split(), first)})


SPACE = say(" ")
ONE_DIGIT = counting_from(1, ONES)
TWO_DIGITS = counting_from(10, TEENS) | counting_from(2, TENS) + (SPACE + ONE_DIGIT | skip("0"))
PADDED = TWO_DIGITS | skip("0") + ONE_DIGIT  # 01 to 99.
WITH_OH = TWO_DIGITS | cross("0", "oh ") + ONE_DIGIT
ANY_DIGIT = ONE_DIGIT | cross("0", "zero")


@cache
def cardinal() -> Fst:
    """Whole numbers below a thousand trillion, with or without commas."""
    and_ = say("and ")
    hundreds = (
        ONE_DIGIT + say(" hundred") + (SPACE + (PADDED | unusual(and_ + PADDED)) | skip("00"))
    )
    first_group = ONE_DIGIT | TWO_DIGITS | hundreds
    later_group = hundreds | skip("0") + PADDED

    def grouped(comma: Fst) -> Fst:
        rest = SPACE + later_group | unusual(SPACE + and_ + skip("0") + PADDED) | skip("000")
        number = first_group
        for scale in SCALES:
            name = say(f" {scale}")
            number |= first_group + name + comma + rest
            rest = (SPACE + later_group + name | skip("000")) + comma + rest
        return number

    return (cross("0", "zero") | grouped(skip(",")) | unusual(grouped(skip("")))).optimize()


@cache
def decimal() -> Fst:
    return cardinal() + cross(".", " point") + (SPACE + ANY_DIGIT).plus()


@cache
def ordinal_digits() -> Fst:
    """Digits, without a suffix, to the name of an ordinal."""
    regular = [*ONES.split(), *TEENS.split(), "hundred", *SCALES]
    names = {name: name + "th" for name in regular} | IRREGULAR_ORDINALS
    names |= {name: name.removesuffix("y") + "ieth" for name in TENS.split()}
    return (cardinal() @ (regex("([a-z]+ )*") + string_map(names))).optimize()


@cache
def ordinal() -> Fst:
    """Digits and the suffix that fits them: 1st, 11th, 21st."""
    ends = {"st": "(?<!1)1", "nd": "(?<!1)2", "rd": "(?<!1)3", "th": "([04-9]|1[1-3])"}
    written = (regex(f"[0-9,]*{end}") + skip(suffix) for suffix, end in ends.items())
    return (union(*written) @ ordinal_digits()).optimize()


def counted(number: Fst, one: str, singular: str, plural: str) -> Fst:
    """A number and its unit. `one` is how the number 1 is written here."""
    others = (number.project("input") - one) @ number
    return (one @ number) + say(f" {singular}") | others + say(f" {plural}")


def money() -> Fst:
    amounts, large = [], (cardinal() | decimal()) + " " + union(*SCALES[1:])
    for sign, (unit, units, cent, cents) in CURRENCIES.items():
        whole, change = counted(cardinal(), "1", unit, units), counted(PADDED, "01", cent, cents)
        positive = regex("[1-9].*") @ whole
        amount = union(
            whole + unusual(skip(".00")).optional(),
            positive + (cross(".", " and ") | unusual(cross(".", " "))) + change,
            skip("0.") + change,
            (regex(r".*\.(.|.{3,})") @ decimal()) + say(f" {units}"),
            (large + say(f" {units}")).weighted(cost=-UNUSUAL),
        )
        written = skip(sign) + amount
        amounts.append(written if sign == "$" else unusual(written))  # Cents alone are dollars'.
    return union(*amounts)


@cache
def year() -> Fst:
    """1300 to 2099."""
    in_pairs = TWO_DIGITS + SPACE + (WITH_OH | cross("00", "hundred"))
    return regex("1[3-9]..|20[1-9].") @ in_pairs | regex("200.") @ cardinal()


def date() -> Fst:
    """March 3, March 3rd, 2021, 3 March 2021 and 2021-03-03."""
    names, days = MONTHS.split(), regex("[1-9]|[12][0-9]|3[01]")
    month = union(*names)
    day = days @ ordinal_digits() | unusual((days + regex("[a-z]{2}")) @ ordinal())
    then_year = (regex(",? ") + (year() | unusual(regex("[12]...") @ cardinal()))).optional()
    numbered_month = string_map({f"{n:02}": name for n, name in enumerate(names, 1)})
    padded_day = (skip("0") + regex("[1-9]") | regex("[1-3].")) @ days @ ordinal_digits()
    # A transducer cannot move a field, so each year has a path that holds it until the end.
    month_and_day = (numbered_month + cross("-", " ") + padded_day).optimize()
    iso = union(
        *(
            skip(f"{n}-") + month_and_day + say(f" {year().apply(str(n))}")
            for n in range(1950, 2051)
        )
    )
    return union(
        month + " " + day + then_year,
        say("the ") + day + cross(" ", " of ") + month + then_year,
        iso.weighted(cost=5 * UNUSUAL),
    )


def time() -> Fst:
    """9:05, 17:00, 9 am and 9:30 p.m."""
    hour = regex("[0-9]|1[0-9]|2[0-3]") @ cardinal() | unusual(skip("0") + ANY_DIGIT)
    minutes = cross(":", " ") + regex("[0-5].") @ WITH_OH
    half = union(
        *(
            cross(f"{c}m", f"{c} m") | unusual(cross(regex(rf"(?i){c}\.m\.|{c}m"), f"{c} m"))
            for c in "ap"
        )
    )
    to_twelve = regex("0?[1-9]|1[0-2]") @ hour
    with_half = to_twelve + (minutes | unusual(skip(":00"))).optional() + (" " | unusual(SPACE))
    return hour + (minutes | cross(":00", " o'clock")) | with_half + half


@cache
def token() -> Fst:
    """Every kind of token. Four digits are rather a year than a number or a time."""
    number = cardinal() | decimal()
    signed = cross("-", "minus ").optional() + number + cross("%", " percent").optional()
    digits = cross("0", "zero") + (SPACE + ANY_DIGIT).plus()
    others = union(signed, ordinal(), time(), digits).weighted(cost=5 * UNUSUAL)
    return union(year(), money(), date(), others).optimize()


def in_sentences(tokens: Fst) -> Fst:
    """Convert `tokens` wherever they stand between spaces, with any punctuation around them."""
    converted = regex("[(\\[\"'“‘]*") + tokens.weighted(cost=TOKEN) + regex("[)\\]\"'”’.,;:!?]*")  # noqa: RUF001
    word = (converted | regex(r"\S+").weighted(cost=COPY)).optional()
    return (word + (regex(r"\s") + word).closure()).optimize()


@cache
def to_speech() -> Fst:
    """Return the transducer from written sentences to spoken ones."""
    return in_sentences(token())


@cache
def to_writing() -> Fst:
    """Return the transducer from spoken sentences to written ones. Small numbers stay words."""
    small = (regex("[0-9]([a-z]{2})?") @ token()).project("output")
    inverse = token().invert()
    return in_sentences((inverse.project("input").optimize() - small) @ inverse)


if __name__ == "__main__":
    wfst.write({"speech": to_speech, "writing": to_writing}[sys.argv[1]](), sys.argv[2])
