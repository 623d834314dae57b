import xml.etree.ElementTree as ET

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import wfst
from tests.oracles import GRAMMARS, TIME_FLIES, machine

AWKWARD = ['"', "\\", "<b>", "a:b", "</script>", "&amp;", "\\N", "a\\", "{x|y}"]


def texts(path):
    return [node.text for node in ET.parse(path).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.parametrize("name", AWKWARD)
def test_labels_show_as_typed(tmp_path, name):
    fst, picture = machine([(name, "t", name, name, 1)], ["t"]), tmp_path / "p.svg"
    for drawn in (fst, fst.trellis([name])):
        drawn.draw(picture)
        assert texts(picture).count(name) == 2
    wfst.Hmm({name: 1}, {name: {name: 1}}, {name: {name: 1}}).draw(picture)
    assert [text.split()[0] for text in texts(picture)].count(name) == 2


@given(st.text(min_size=1))
@example("\x00\x1b\udc80" + "x" * 20_000)
def test_any_label_gives_well_formed_svg(tmp_path, name):
    machine([("s", "t", name, name, 1)], ["t"]).draw(tmp_path / "p.svg")
    assert {"s", "t"} <= set(texts(tmp_path / "p.svg"))


def test_a_machine_shows_symbols_weights_and_epsilon(tmp_path):
    wfst.read(GRAMMARS / "null-arc.att").draw(tmp_path / "p.svg")
    assert {"ε:a3/0.333", "a:a5/0.25", "b:a5/0.25"} <= set(texts(tmp_path / "p.svg"))


@pytest.mark.parametrize(
    ("show", "value"),
    [("viterbi", "1.68e-6"), ("forward", "5.63e-6"), ("backward", "5.63e-6"), ("posteriors", "1")],
)
def test_a_trellis_shows_the_words_and_the_chosen_table(tmp_path, show, value):
    wfst.read(GRAMMARS / "time-flies.hmm").trellis(TIME_FLIES).draw(tmp_path / "p.svg", show=show)
    assert {*TIME_FLIES, "BOS", show, value} <= set(texts(tmp_path / "p.svg"))


def test_numbers_too_small_for_a_float_are_still_shown(tmp_path):
    machine([(0, 0, "a", "a", 1e-200)], [0]).trellis("aaa").draw(tmp_path / "p.svg")
    assert "1e-600" in texts(tmp_path / "p.svg")


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("dot", b"digraph")]
)
def test_each_format_is_written_with_no_graphviz_program(tmp_path, monkeypatch, suffix, magic):
    monkeypatch.setenv("PATH", "")
    wfst.read(GRAMMARS / "two-coins.att").draw(tmp_path / f"p.{suffix}")
    assert (tmp_path / f"p.{suffix}").read_bytes().startswith(magic)


def test_what_is_too_large_or_misnamed_is_refused(tmp_path):
    coins = wfst.read(GRAMMARS / "two-coins.att")
    with pytest.raises(wfst.LimitError, match="max_arcs="):
        coins.draw(tmp_path / "p.svg", max_arcs=3)
    with pytest.raises(wfst.LimitError, match="max_cells="):
        coins.trellis("HT" * 1000).draw(tmp_path / "p.svg")
    with pytest.raises(wfst.InputError, match=r"\.svg"):
        coins.draw(tmp_path / "p.jpg")
