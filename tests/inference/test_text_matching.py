"""A str is spelled as the model spells it: in a normal form, or as bytes or code points."""

import unicodedata

import pytest

import wfst
from wfst import Fst, UnknownSymbolError, WfstWarning

pynini = pytest.importorskip("pynini")


def imported(machine, folder):
    machine.write(str(folder / "machine.fst"))
    return wfst.read(folder / "machine.fst")


def labels_of(machine):
    return [label for label in machine.paths().olabels() if label]


@pytest.mark.parametrize("text", ["12", "1", "a1b", "1 café", "１語"])
def test_a_byte_machine_reads_a_str_as_pynini_does(text, tmp_path):
    from pynini.lib.byte import BYTE

    rule = pynini.cdrewrite(pynini.string_map([("1", "one"), ("é", "e")]), "", "", BYTE.star)
    ours, expected = imported(rule, tmp_path), labels_of(text @ rule)
    assert ours.decode(text).output == expected
    assert ours.decode_batch([text])[0].output == ours.nbest(text, 2)[0].output == expected
    assert (text @ ours).shortest_path().output == expected
    assert wfst.Cascade(ours, ours).decode(text).output == labels_of(text @ rule @ rule)
    assert ours.score(text) == ours.trellis(text).log_probability == 0
    assert wfst.expected_counts(ours, [(text, bytes(expected).decode())]).sum() > 0


@pytest.mark.parametrize("token_type", ["byte", "utf8"])
@pytest.mark.parametrize("text", ["a", "7", "é", "語", "aé1"])
def test_either_of_pyninis_token_types_is_read(text, token_type, tmp_path):
    ours = imported(pynini.cross(pynini.accep(text, token_type=token_type), "b"), tmp_path)
    assert (
        ours.decode(text).output == ours.decode(unicodedata.normalize("NFD", text)).output == [98]
    )
    assert ours.decode_batch(["z", text], skip_impossible=True)[0] is None
    with pytest.raises(UnknownSymbolError, match="no symbol 'z'"):
        ours.score("z")


def test_tokens_that_are_digits_stay_label_numbers(tmp_path):
    ours = imported(pynini.cross("a", "b"), tmp_path)
    assert ours.decode(["97"]).output == ours.decode([97]).output == ours.decode(["a"]).output


def loops(labels):
    size, labels = len(labels), list(labels)
    return Fst.from_arrays(
        [0] * size, [0] * size, labels, labels, [1] * size, start=0, finals=[1], weights="cost"
    )


def test_digits_are_label_numbers_in_a_machine_that_is_not_for_text():
    assert loops([1, 2, 3]).decode("12").output == loops(range(1, 61)).decode("12").output == [1, 2]
    with pytest.warns(WfstWarning, match="list of ints"):
        assert loops(range(1, 1000)).decode("12").output == [1, 2]
    assert loops(range(1, 1000)).decode(["1", "2"]).output == [1, 2]


def test_a_list_of_characters_is_read_as_its_str():
    any_bytes = loops(range(1, 256))
    assert any_bytes.decode_batch([list("a1é")])[0].output == list("a1é".encode())
    with pytest.warns(WfstWarning, match="list of ints"):
        any_bytes.decode(list("12"))


def test_a_machine_over_latin_1_reads_code_points():
    assert loops(range(32, 256)).decode("é").output == [ord("é")]


def test_a_rule_copies_what_a_machine_without_tables_writes_or_reads(tmp_path):
    pets = imported(pynini.cross("cat", "dog"), tmp_path)
    rule, lower = (wfst.rewrite_rule(wfst.cross(*pair)) for pair in ("oi", "Cc"))
    for combine in wfst.Cascade, Fst.compose:
        assert combine(pets, rule).decode("cat").output == list("dig")
        assert combine(lower, pets).decode("Cat").output == list(b"dog")
    assert wfst.Cascade(lower, pets, rule).decode("Cat").output == list("dig")


def test_a_str_operand_is_spelled_as_the_other_machine(tmp_path):
    for words in imported(pynini.union("café", "thé"), tmp_path), wfst.union("café", "thé"):
        word = unicodedata.normalize("NFD", "café")
        assert len(list((words - word).paths())) == 1
        assert wfst.Cascade(words, word).score("café") == (words & word).score("café") == 0


def test_strings_in_mixed_normal_forms_warn():
    with pytest.warns(WfstWarning, match="decomposed accents"):
        wfst.string_map({"café": "1", "the\u0301": "2"})


@pytest.mark.parametrize("text_form", ["NFC", "NFD"])
@pytest.mark.parametrize("rule_form", ["NFC", "NFD"])
@pytest.mark.parametrize("letter", ["é", "ệ", "한", "ï"])
def test_a_rule_finds_a_letter_in_either_normal_form(letter, rule_form, text_form):
    rule = wfst.rewrite_rule(wfst.cross(unicodedata.normalize(rule_form, letter), "E"))
    text = unicodedata.normalize(text_form, f"caf{letter} ö")
    expected = unicodedata.normalize("NFC", "cafE ö")
    paths = rule.decode(text), rule.decode_batch([text])[0], wfst.Cascade(rule, rule).decode(text)
    for path in *paths, (text @ rule).shortest_path():
        assert unicodedata.normalize("NFC", "".join(path.output)) == expected


def test_letters_that_a_rule_does_not_know_pass_through_as_they_are():
    rule = wfst.rewrite_rule(wfst.cross("é", "E"))
    assert "".join(rule.decode("o\u0308e\u0301ö").output) == "o\u0308Eö"


def test_a_character_names_its_label_in_a_renaming(tmp_path):
    ours = imported(pynini.cross("a", "b"), tmp_path)
    assert ours.relabel({"b": 99}).decode("a").output == [99]
