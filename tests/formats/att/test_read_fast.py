"""Reading in bulk gives what reading a line or a number at a time gives."""

import warnings

import numpy as np

import wfst
from wfst.core.symbols import names_and_labels
from wfst.core.text.parse_numbers import parse_float, parse_floats, parse_naturals
from wfst.core.text.string_array import string_array
from wfst.formats import dispatch
from wfst.formats.att import read_fast
from wfst.formats.att.read_fast import read_att_fast
from wfst.formats.att.syntax import IDENTITY, UNKNOWN
from wfst.formats.text import TextSource

XEROX_LABELS = ["a", "@0@", "@_SPACE_@", "<n>", "0"], ["a", " ", "a b", "@0@", "\u03b5", "b c d"]


def test_numbers_are_read_to_the_last_bit(tier):
    random = np.random.default_rng(0)
    values = random.normal(size=400) * 10.0 ** random.integers(-25, 18, 400)
    texts = [f"{value:.{i % 26}f}" for i, value in enumerate(values)] + list(map(str, values))
    texts += ["".join(random.choice(list("0019.-e+"), i % 7)) for i in range(600)]
    texts += ["-0", "1_0", "\u0661", "inf", "nan", "9" * 15, "9" * 16, "1" * 10, "1" * 11]
    assert (
        parse_floats(string_array(texts)).tobytes()
        == np.array([*map(parse_float, texts)]).tobytes()
    )
    plain = [t.isascii() and t.isdigit() and len(t) <= 10 and str(int(t)) == t for t in texts]
    wanted = [int(text) if is_plain else -1 for text, is_plain in zip(texts, plain, strict=True)]
    assert parse_naturals(string_array(texts)).tolist() == wanted


def random_text(random):
    def some(*choices):
        return choices[random.integers(len(choices))]

    def some_labels():
        if labels is XEROX_LABELS[0] and random.random() < 0.3:
            return some([IDENTITY, IDENTITY], [IDENTITY, IDENTITY], [UNKNOWN, "a"])[:num_labels]
        return [some(*labels) for _ in range(num_labels)]

    states = some(["0", "1", "2"], ["7", "3", "12", "4000000000"])
    labels = some(
        ["0", "1", "30"], ["a", "<eps>", "e\u0301", "<phi>", "0"], ["1", "b"], *XEROX_LABELS
    )
    num_labels = some(2, 2, 2, 1)
    weights = some([[]], [[], ["0.5"], ["1e-3"], ["0"]], [["Infinity"], ["-2"], []])
    lines = [
        [some(*states), some(*states), *some_labels(), *some(*weights)]
        if random.random() < 0.8
        else [some(*states), *some(*weights)]
        for _ in range(random.integers(1, 20))
    ]
    if random.random() < 0.3:
        line = some(*lines)
        line[random.integers(len(line))] = some(
            "x", "01", "0,5", "-inf", "0.25", "@0@", "a b", "", IDENTITY, "@P.a@", "--"
        )
    head = some("", "", "# weights: probability\n", "# labels: names\n", "# arcs: acceptor\n")
    return head + some("\n", "\n\n").join(map(some(" ", "\t").join, lines))


def test_att_text_is_read_alike_in_bulk(tmp_path, monkeypatch):
    def outcome(size, **options):
        monkeypatch.setattr(dispatch, "_CHARACTERS_FOR_FAST_READER", size)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            try:
                fst = wfst.read(tmp_path / "m.att", **options)
            except wfst.WfstError as error:
                return str(error)
        tables = [t and list(names_and_labels(t)) for t in (fst.input_symbols, fst.output_symbols)]
        parts = fst.arcs(), fst.states, fst.start, fst.final_costs, fst.semiring
        return *parts, tables, [str(each.message) for each in heard]

    made, blocks = [], TextSource.blocks
    monkeypatch.setattr(
        read_fast, "read_att_fast", lambda *a: made.append(read_att_fast(*a)) or made[-1]
    )
    monkeypatch.setattr(TextSource, "blocks", lambda source: blocks(source, 60))
    random = np.random.default_rng(0)
    for i in range(1000):
        (tmp_path / "m.att").write_text(text := random_text(random), "utf-8")
        options = {"input_symbols": {"b": 1, "c": 30}} if i % 5 == 0 else {}
        options["dialect"] = random.choice([None, None, None, "foma", "hfst", "openfst"])
        options["acceptor"] = random.choice([None] * 8 + [True, False])
        monkeypatch.setattr(read_fast, "is_dict_quicker", lambda _, i=i: i % 2 == 0)
        assert outcome(1, **options) == outcome(10**9, **options), text
    assert 300 < sum(fst is not None for fst in made) < 900
