"""A machine of UTF-8 bytes, such as Pynini's, with strs, bytes and machines of characters."""

import itertools
import random

import numpy as np
import pytest

import wfst
from wfst import OTHER, Cascade, Fst

LETTERS = "aé€è😀ê₭"  # Some share their first bytes.


def bare(read, written=None):
    """Return the machine without tables from the bytes of one str to those of another."""
    inputs, outputs = list(read.encode()), list((read if written is None else written).encode())
    inputs, outputs = zip(*itertools.zip_longest(inputs, outputs, fillvalue=0), strict=True)
    states = np.arange(len(inputs) + 1)
    return Fst.from_arrays(
        *(states[:-1], states[1:], inputs, outputs, np.zeros(len(inputs))),
        start=0,
        finals=np.where(states == len(inputs), 0, np.inf),
        weights="cost",
    )


def any_bytes():
    labels, zeros = np.arange(1, 256), np.zeros(255, int)
    return Fst.from_arrays(zeros, zeros, labels, labels, zeros, start=0, finals=[0], weights="cost")


def test_strs_and_bytes_are_joined_to_a_byte_machine_as_bytes():
    cafe = bare("café")
    for text in "!", "é", "€!", "", "中".encode():
        plain = text.decode() if isinstance(text, bytes) else text
        assert (cafe + text).apply("café" + plain) == "café" + plain
        assert (text + cafe).apply(plain + "café") == plain + "café"
        assert (cafe | text).apply_batch([plain, "café", "cafÃ©"]) == [plain, "café", None]
        assert (cafe + text).equivalent(bare("café" + plain))
    assert (cafe + "!").apply_batch(["cafÃ©!"]) == [None]
    assert (cafe + "!" + "ü" + cafe).closure().apply("café!ücafé") == "café!ücafé"
    assert (cafe + "!").decode("café!").output == [*"caf", "<0xc3>", "<0xa9>", "!"]
    assert (cafe + "!").decode_batch(["café!".encode()])[0].cost == 0
    assert cafe.equivalent("café")


@pytest.mark.parametrize("encode", [str, str.encode])
def test_strs_and_bytes_compose_with_a_byte_machine(encode):
    machine = bare("café", "thé") | bare("ü", "é")
    for m in machine, machine | "x":
        assert (encode("café") @ m).apply("café") == "thé"
        assert (m @ encode("é")).apply_batch(["ü", "café"]) == ["é", None]
        assert Cascade(encode("café"), m, encode("thé")).apply("café") == "thé"
        words = m.project("input")
        assert (words - encode("ü")).apply_batch(["ü", "café"]) == [None, "café"]
        assert (words & encode("ü")).apply_batch(["ü", "café"]) == ["ü", None]
    assert bytes(machine.decode(encode("ü")).output).decode() == "é"
    assert wfst.cross("ü", "é").decode(encode("ü")).output == ["é"]
    assert (encode("ü") @ wfst.cross("ü", "é")).apply("ü") == "é"


def one_character(written):
    arcs = [(0, 1, OTHER, written, 1.0), (0, 1, "é", "e", 0.5), (0, 1, "€", None, 0.25)]
    return Fst.from_arcs(arcs, start=0, finals=[1], weights="cost")


@pytest.mark.parametrize(
    "build",
    [
        lambda: wfst.rewrite_rule(wfst.cross("é", "€a")),
        lambda: wfst.rewrite_rule(
            wfst.cross("a", "è"), left=wfst.BOS + one_character(OTHER).project("input")
        ),
        lambda: wfst.rewrite_rule(wfst.cross("€", ""), right="😀"),
        lambda: one_character("ü").closure(),
        lambda: one_character(OTHER).closure(1, 2),
        lambda: wfst.edit_transducer("aé€") @ wfst.union("aé", "€€€"),
    ],
)
def test_a_machine_of_characters_does_to_bytes_what_it_does_to_characters(build):
    machine, rng = build(), random.Random(0)
    texts = [*LETTERS, *("".join(rng.choices(LETTERS, k=rng.randrange(4))) for _ in range(25))]
    expected = machine.lookup_batch(texts)
    best = machine.apply_batch(texts)
    for model in (
        any_bytes() @ machine,
        machine @ any_bytes(),
        Cascade(any_bytes(), machine),
        Cascade(machine, wfst.rewrite_rule(wfst.cross("ñ", "n")), any_bytes()),
    ):
        for text, output in zip(texts, best, strict=True):
            if output is None:
                assert model.apply_batch([text]) == [None]
            else:
                assert model.score(text) == pytest.approx(machine.score(text))
        assert list(map(dict, model.lookup_batch(texts))) == list(map(dict, expected))


def test_a_rule_is_built_of_bytes_and_strs_together():
    rule = wfst.rewrite_rule(bare("é", "è"), left="ü")
    assert rule.apply("üé é €") == "üè é €"


def test_the_arcs_of_a_composition_come_from_those_that_were_given():
    right = wfst.cross("aé", "xy")
    _, _, arcs = bare("aé").compose_with_maps(right)
    assert sorted(arcs.tolist()) == [-1, 0, 1]


def test_words_are_refused():
    words = wfst.cross(["café", "noir"], ["coffee"])
    for combine in Fst.compose, Fst.union, Cascade:
        with pytest.raises(wfst.InputError, match=r"UTF-8 bytes.*words"):
            combine(bare("café"), words)
    with pytest.raises(wfst.InputError, match="zero byte"):
        bare("a") + b"\0"


def test_labels_of_a_large_table_still_match_by_number():
    table = wfst.Symbols([f"w{i}" for i in range(1, 300)])
    arcs = [(0, 1, "w195", "x", 0), (1, 2, "w169", "y", 0)]
    words = Fst.from_arcs(arcs, start=0, finals=[2], weights="cost", input_symbols=table)
    assert (bare("é") @ words).shortest_path().output == ["x", "y"]


def test_bytes_are_shown_as_text():
    machine = bare("a é", "b\n")
    picture = machine.draw().dot
    assert all(label in picture for label in ("a:b", "␣:0x0A", "0xC3:ε", "UTF-8 bytes"))
    assert "0xA9:ε" in (machine + "!").draw().dot
    assert all(heading in machine.trellis("a é").draw().dot for heading in ("␣", "0xC3"))
    with pytest.raises(wfst.NoPathError, match=r"'a' at position 4, after 'a é' \(byte 5\)"):
        machine.decode("a éa")
    with pytest.raises(wfst.NoPathError, match=r"(?s)after 'a'\..*go on with: ␣"):
        machine.decode("a")
    assert "1:50" in bare("\1", "2").draw().dot  # These are numbers.


def code_points(text):
    labels, states = list(map(ord, text)), np.arange(len(text) + 1)
    finals = np.where(states == len(text), 0, np.inf)
    arcs = states[:-1], states[1:], labels, labels, np.zeros(len(text))
    return Fst.from_arrays(*arcs, start=0, finals=finals, weights="cost")


@pytest.mark.parametrize("token_type", ["byte", "utf8"])
def test_pynini_can_use_what_other_copied(tmp_path, token_type):
    pynini = pytest.importorskip("pynini")
    from pynini.lib import byte, rewrite

    path = str(tmp_path / "m.fst")
    with pynini.default_token_type(token_type):
        sigma = byte.BYTE if token_type == "byte" else pynini.union(*"1 ghiklmonebcж")
        pynini.cdrewrite(pynini.cross("1", "one"), "", "", sigma.star).optimize().write(path)
        grammar, rule = wfst.read(path), wfst.rewrite_rule(wfst.cross("kg", "kilo"))
        for machine, output in (
            (rule @ grammar, "one kilo жbc"),
            (grammar @ rule, "one kilo жbc"),
            (wfst.regex(".*") @ grammar, "one kg жbc"),
            (wfst.regex("[^a]*") @ grammar, "one kg жbc"),
            (grammar @ wfst.regex("[^a]*"), "one kg жbc"),
        ):
            assert machine.apply("1 kg жbc") == output
            wfst.write(machine, path)
            assert rewrite.top_rewrite("1 kg жbc", pynini.Fst.read(path)) == output


def test_bytes_keep_a_grammar_of_ascii_bytes():
    machine = bare("1") + wfst.cross("", " €".encode())
    assert machine.apply("1") == "1 €"
    assert machine.decode("1").output == [*"1 €".encode()]


@pytest.mark.parametrize("join", [Fst.concat, Fst.union, wfst.union, Fst.compose, Cascade])
def test_bare_bytes_and_bare_code_points_meet_with_a_warning(join):
    with pytest.warns(wfst.WfstWarning, match="UTF-8 bytes and another's like code points"):
        join(bare("aж") + bare("b"), code_points("a中").closure())
    join(bare("aж"), code_points("a"))
    join(code_points("aж"), code_points("a中"))


def test_a_rule_of_bare_text_needs_no_alphabet():
    assert wfst.rewrite_rule(bare("é", "ж")).apply("è é 中") == "è ж 中"
    assert wfst.rewrite_rule(bare("1", "one"), right=bare("!")).apply("é1 1!") == "é1 one!"
    assert wfst.rewrite_rule(code_points("中") @ wfst.cross("中", "文")).apply("é中") == "é文"


def test_code_points_are_drawn_as_characters(tmp_path):
    pytest.importorskip("graphviz")
    code_points("1中").draw(tmp_path / "m.dot")
    source = (tmp_path / "m.dot").read_text(encoding="utf-8")
    assert "中" in source
    assert "Labels are code points." in source
