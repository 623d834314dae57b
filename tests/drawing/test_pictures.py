"""What all pictures share: formats, and users' text."""

import copy
import pickle
import subprocess
import sys

import pygraphviz
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import wfst
from tests.drawing.reading import parts, texts
from tests.oracles import GRAMMARS, machine

AWKWARD = ['"', "\\", "<b>", "a:b", "</script>", "&amp;", "\\N", "a\\", "{x|y}", "]]>", "<!--", "'"]


@pytest.mark.parametrize("name", AWKWARD)
def test_labels_show_as_typed(name):
    fst = machine([(name, "t", name, name, 1)], ["t"])
    hmm = wfst.Hmm({name: 1}, {name: {name: 1}}, {name: {name: 1}})
    aligner = wfst.Aligner.train([([name], [name])])
    for picture in (
        fst.draw(),
        fst.trellis([name]).draw(),
        hmm.draw(),
        hmm.trellis([name]).draw(show="heatmap"),
        aligner.draw([name], [name]),
    ):
        assert texts(picture).count(name) == 2
    assert name in texts(machine([("s", "s", name, name, 1)], ["s"]).draw())
    assert f"{name} 1" in texts(fst.draw_lattice())


@given(st.text(min_size=1))
@example("\x00\x1b\udc80" + "x" * 20_000)
@example(" ")
def test_any_label_gives_well_formed_svg(name):
    fst = machine([("s", "t", name, name, 1), ("t", (name,), "a", "a", 1)], ["t"])
    assert {"s", "t"} <= set(texts(fst.draw()))
    if name != "<eps>":
        assert {"s", "t"} <= set(texts(fst.trellis([name]).draw()))


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("dot", b"digraph")]
)
def test_each_format_is_written_with_no_graphviz_program(tmp_path, monkeypatch, suffix, magic):
    monkeypatch.setenv("PATH", "")
    coins = wfst.read(GRAMMARS / "two-coins.att")
    for drawn in coins, coins.trellis("HT"):
        drawn.draw(tmp_path / f"p.{suffix}")
        assert (tmp_path / f"p.{suffix}").read_bytes().startswith(magic)


def test_a_grids_dot_keeps_its_places_under_the_dot_program():
    picture = wfst.read(GRAMMARS / "two-coins.att").trellis("HTT").draw()
    again = pygraphviz.AGraph(string=picture.dot).draw(format="svg", prog="dot").decode()
    assert again.split("viewBox")[1][:30] == picture.svg.split("viewBox")[1][:30]


def test_a_wrong_suffix_is_refused(tmp_path):
    coins = wfst.read(GRAMMARS / "two-coins.att")
    for name in "p.jpg", "p.html":
        with pytest.raises(wfst.InputError, match=r"\.pdf or \.dot"):
            coins.draw(tmp_path / name)


def test_objects_show_themselves_on_their_own_white():
    coins = wfst.read(GRAMMARS / "two-coins.att")
    lm = wfst.NGram.train([["a"]], smoothing="witten-bell")
    for shown in coins, lm, coins.trellis("H"), wfst.train(coins, ["HT"]), coins.draw():
        assert shown._repr_svg_().split("<polygon")[1].startswith(' fill="white"')


def test_drawing_prints_nothing():
    code = "import wfst; wfst.acceptor('a').draw().svg"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""


def test_a_training_curve_has_each_likelihood_at_its_height():
    coins = wfst.Hmm([0.6, 0.4], [[0.7, 0.3], [0.4, 0.6]], [[0.6, 0.4], [0.3, 0.7]], symbols="HT")
    result = wfst.train(coins, ["HHHHTTTTHHHH"], iterations=6)
    picture = result.draw()
    axis = [(float(p[0].text), float(p[0].get("y"))) for p in parts(picture, "value")]
    (low, bottom), (high, top) = axis[0], axis[-1]
    heights = [float(point[0].get("cy")) + 3 for point in parts(picture, "point")]
    read = [low + (high - low) * (y - bottom) / (top - bottom) for y in heights]
    assert read == pytest.approx(result.log_likelihoods, abs=0.01 * (high - low))
    assert len(parts(wfst.train(coins, ["HHTT"], held_out=["HTHT"]).draw(), "best")) == 2


def test_an_alignment_grid_has_a_dot_for_each_link():
    pairs = [("das haus", "the house"), ("das buch", "the book"), ("ein buch", "a book")]
    aligner = wfst.Aligner.train([(a.split(), b.split()) for a, b in pairs])
    picture = aligner.draw(["ein", "haus"], ["a", "house", "book"])
    dots = [tuple(int(k[1:]) for k in p.get("class").split()[2:]) for p in parts(picture, "link")]
    assert dots == aligner.align(["ein", "haus"], ["a", "house", "book"]) != []
    assert not parts(aligner.draw([], ["a"]), "link")


def _each_kind_of_picture():
    coins = wfst.read(GRAMMARS / "two-coins.att")
    yield coins.draw(), "svg"
    yield wfst.Cascade(coins, coins.invert()).draw(), "svg"
    yield wfst.union("ab", "ac").draw_lattice(), "svg"
    yield wfst.train(coins, ["HT"], iterations=2).draw(), "svg"
    yield wfst.Aligner.train([(["a"], ["b"])]).draw(["a"], ["b"]), "svg"
    yield coins.trellis("HT").draw(show="forward", arcs="counts", beam=0.1), "html"
    yield coins.trellis("HT").draw(show="heatmap"), "html"


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_any_picture_saves_the_same_file(clone, tmp_path):
    for picture, suffix in _each_kind_of_picture():
        twin, paths = clone(clone(picture)), [tmp_path / f"{name}.{suffix}" for name in "ab"]
        picture.save(paths[0]), twin.save(paths[1])
        assert (twin.dot, paths[1].read_bytes()) == (picture.dot, paths[0].read_bytes())


def test_an_option_that_the_picture_cannot_use_warns(tmp_path):
    coins = wfst.read(GRAMMARS / "two-coins.att")
    for model in coins, wfst.Cascade(coins, coins.invert()):
        with pytest.warns(wfst.WfstWarning, match="radius=1 is not used.* around="):
            model.draw(radius=1)
    with pytest.warns(wfst.WfstWarning, match='arcs="counts" is not used.* show="viterbi"'):
        coins.trellis("HT").draw(show="heatmap", arcs="counts")
    with pytest.warns(wfst.WfstWarning, match="too long for a grid.* window="):
        coins.trellis("HT" * 50).draw(arcs="weights")
    assert parts(coins.trellis("HT" * 50).draw(arcs="weights", window=(3, 5)), "weight")
    with pytest.warns(wfst.WfstWarning, match="page has no heat map"):
        coins.trellis("HT").draw(tmp_path / "t.html", show="heatmap")


@pytest.mark.parametrize("window", [(False, True), "01", (0.0, 1), (0,), (2, 1)])
def test_a_window_that_is_not_two_times_is_refused(window):
    with pytest.raises(wfst.InputError, match="window is"):
        wfst.read(GRAMMARS / "two-coins.att").trellis("HT").draw(window=window)
