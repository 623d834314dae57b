"""Machines whose symbols have several characters: how they read text, and how they meet strings."""

import pickle
import warnings

import pytest

import wfst

KANA = "0\t0\tす\tsu\n0\t0\tし\tshi\n0\t0\tー\t@0@\n0\n"
NOUNS = wfst.union("cat", ["ch", *"in"]) + wfst.string_map([(["+Sg"], ""), (["+Pl"], "s")])


@pytest.fixture
def kana(tmp_path):
    (tmp_path / "kana.att").write_text(KANA, encoding="utf-8")
    return wfst.read(tmp_path / "kana.att")


@pytest.fixture
def nouns():
    return NOUNS.optimize()


def test_fomas_symbols_stay_symbols_through_operations_and_files(kana, tmp_path):
    wfst.write(kana, tmp_path / "kana.wfst")
    rule = wfst.rewrite_rule(wfst.cross("x", "y"))
    for machine in (
        kana,
        kana.optimize(),
        kana.closure(),
        kana | wfst.cross("ん", "n"),
        wfst.cross("ん", "n") | kana,
        wfst.union(wfst.cross("ん", "n"), wfst.cross("あ", "a"), kana),
        kana @ rule,
        rule @ kana,
        (rule @ kana.invert()).invert(),
        "すし" @ kana,
        kana @ "sushi",
        wfst.read(tmp_path / "kana.wfst"),
        pickle.loads(pickle.dumps(kana)),
    ):
        assert machine.apply("すし") == "sushi"
        assert machine.invert().apply("sushi") == "すし"


def test_symbols_are_for_both_sides_when_asked_for():
    machine = wfst.string_map({"す": ["su"], "し": ["shi"]}).closure()
    assert machine.apply("すし") == "su shi"
    assert machine.apply("すし", tokens="symbols") == "sushi"


def test_rules_for_letters_and_stems_with_tags_are_not_words():
    rule = wfst.rewrite_rule(wfst.string_map({"щ": ["shch"], "ш": ["sh"], "ч": ["ch"]}))
    assert rule.apply("чищи") == "chиshchи"
    plural = wfst.union(["cat"], ["dog"]) + wfst.string_map([(["+Pl"], "s"), (["+Sg"], "")])
    assert plural.apply("cat+Pl") == "cats"


def test_a_text_copied_whole_as_one_word_gets_a_warning():
    rule = wfst.rewrite_rule(wfst.cross(["colour"], ["color"]))
    assert rule.apply("a colour") == "a color"
    with pytest.warns(wfst.WfstWarning, match="copied whole"):
        assert rule.apply_batch(["colourful"]) == ["colourful"]
    assert rule.apply("colourful", tokens="words") == "colourful"


def test_a_str_beside_compose_and_intersect_is_cut_into_symbols(nouns):
    for machine in (NOUNS, nouns):
        assert ("chin+Pl" @ machine).apply("chin+Pl") == "chins"
        assert (machine @ "chins").apply("chin+Pl") == "chins"
        analyses = machine.project("input")
        assert (analyses - "cat+Pl").apply_batch(["cat+Pl", "cat+Sg"]) == [None, "cat+Sg"]
        assert ("cat+Sg" & analyses).apply("cat+Sg") == (analyses & "cat+Sg").apply("cat+Sg")


def test_a_str_whose_characters_have_a_path_keeps_it():
    both = wfst.string_map([(["ch"], "x"), ("ch", "y")])
    with warnings.catch_warnings(action="ignore"):
        assert [path.output for path in ("ch" @ both).paths()] == [["y"]]


@pytest.mark.parametrize(
    "combine",
    [
        lambda m: wfst.string_map({"cat+Pl": "kine"}).priority_union(m),
        lambda m: m.invert() | wfst.cross("chip", "X"),
        lambda m: m.invert() @ wfst.regex(r".*\+Pl"),
        lambda m: m.project("input") - wfst.acceptor("cat+Pl"),
    ],
)
def test_characters_that_spell_a_symbol_get_a_warning(nouns, combine):
    with pytest.warns(wfst.WfstWarning, match="as a single symbol.*lists of symbols"):
        combine(nouns)


def test_the_cure_works_and_scattered_characters_get_no_warning(nouns):
    with warnings.catch_warnings(action="error"):
        assert (nouns.invert() | wfst.cross("hic", "X")).apply("hic") == "X"
        chip = wfst.cross(nouns.invert().tokenize("chip"), "X")
        assert (nouns.invert() | chip).apply("chip") == "X"


def test_messages_name_the_way_to_and_from_foma(tmp_path):
    with pytest.raises(wfst.InputError, match=r"att file with dialect=.hfst"):
        wfst.write(NOUNS, tmp_path / "x.hfst")
    with pytest.raises(wfst.FormatError, match=r"dialect=.foma"):
        wfst.write(wfst.cross("a", ["@_UNKNOWN_SYMBOL_@"]), tmp_path / "x.att")
    for script in "read lexc a.lexc\ndefine L;\n", "# Vowels\ndefine V [a|e];\nregex V;\n":
        (tmp_path / "x.xfst").write_text(script)
        with pytest.raises(wfst.FormatError, match="xfst or foma script"):
            wfst.read(tmp_path / "x.xfst")
