import pickle

import numpy as np
import pytest

import wfst
from tests.drawing.reading import SVG, lines, parts, points, texts, trace
from tests.oracles import GRAMMARS, TIME_FLIES, machine
from wfst.drawing.labels import RED


def marked(picture):
    """Return the orange lines of text on the arcs."""
    found = (text for arc in parts(picture, "arc") for text in arc.iter(SVG + "text"))
    return sorted(text.text for text in found if text.get("fill") == RED)


def dashed(picture):
    return [lines(arc) for arc in parts(picture, "arc") if arc[0].get("stroke-dasharray")]


def large(states=3000, degree=4):
    random, count = np.random.default_rng(0), states * degree
    ends = np.arange(count) // degree, random.integers(0, states, count)
    labels = random.integers(1, 9, count)
    costs = random.uniform(1, 5, count)
    return wfst.Fst.from_arrays(
        *ends, labels, labels, costs, start=0, finals={7: 0}, weights="cost"
    )


def test_a_machine_shows_weights_epsilon_and_one_arrow_for_parallel_arcs():
    fst = wfst.read(GRAMMARS / "null-arc.att")
    picture = fst.draw()
    assert ["a:a5/0.25", "b:a5/0.25"] in map(lines, parts(picture, "arc"))
    assert dashed(picture) == [["ε:a3/0.333"]]
    (final,) = parts(picture, "final")
    assert (lines(final), len(final.findall(SVG + "ellipse"))) == (["3"], 2)
    assert "a:a5/1.386" in texts(fst.draw(weights="cost"))


def test_a_path_is_highlighted_with_its_failure_arcs_even_after_pickling():
    arcs = [(0, 0, "a", "a", 0.5), (0, 1, wfst.FAILURE, None, 0.4), (1, 2, "b", "b", 0.3)]
    fst = machine([*arcs, (1, 2, "c", "c", 0.7)], [2])
    path = fst.decode("ab")
    for given in path, pickle.loads(pickle.dumps(path)):
        assert marked(fst.draw(highlight=given)) == ["a/0.5", "b/0.3", "φ/0.4"]
    assert dashed(fst.draw()) == [["φ/0.4"]]
    with pytest.raises(wfst.InputError, match="from 2 to 0"):
        fst.draw(highlight=[2, 0])


def test_an_hmm_shows_emission_tables_and_a_path():
    hmm = wfst.read(GRAMMARS / "time-flies.hmm")
    picture = hmm.draw(highlight=hmm.decode(TIME_FLIES))
    assert ["V", "time", "0.1", "flies", "0.2", "like", "0.2"] in map(
        lines, parts(picture, "state")
    )
    assert marked(picture) == ["0.2", "0.4", "0.5", "0.7", "1"]
    assert {lines(state)[0] for state in parts(picture, "state", "best")} == {"BOS", "N", "V", "DT"}


def test_widths_follow_the_counts():
    hmm = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], [[1, 0], [0, 1]], symbols="ab")
    arcs = parts(hmm.draw(widths=hmm.trellis("aaaab")), "arc")
    widths = {lines(arc)[0]: float(arc[0].get("stroke-width")) for arc in arcs}
    assert set(widths) == {"0.5 [1]", "0.5 [0]", "0.9 [3]", "0.1 [1]", "0.2 [0]", "0.8 [0]"}
    assert widths["0.9 [3]"] > widths["0.1 [1]"] > widths["0.2 [0]"]
    with pytest.raises(wfst.InputError, match="trellis"):
        hmm.draw(widths="posterior")
    with pytest.raises(wfst.InputError, match="6 arcs"):
        hmm.draw(widths=[1, 2])


def test_a_lattice_shows_posteriors_and_its_best_path():
    arcs = [(0, 1, "a", "x", 0.1), (0, 1, "b", "y", 0.3), (1, 2, "c", "z", 0.5)]
    picture = machine(arcs, [2]).draw_lattice()
    assert {"x 0.25", "y 0.75", "z 1"} <= set(texts(picture))
    assert marked(picture) == ["y 0.75", "z 1"]


def test_a_composed_state_shows_where_it_came_from():
    numbered = wfst.acceptor("ab") @ machine([(0, 1, "a", "x", 1), (1, 1, "b", "y", 1)], [1])
    assert list(map(lines, parts(numbered.draw(), "state"))) == [
        ["0", "(0,0)"],
        ["1", "(1,1)"],
        ["2", "(2,1)"],
    ]
    assert "(1,t)" in texts((wfst.acceptor("a") @ machine([("s", "t", "a", "a", 1)], ["t"])).draw())


def test_a_cascade_shows_its_stages_side_by_side_with_each_ones_part_of_a_path():
    words = wfst.string_map([("cat", "cat", 1), ("tact", "tact", 2)], weights="cost").optimize()
    cascade = wfst.Cascade(wfst.edit_transducer("act"), words)
    picture = cascade.draw(highlight=cascade.decode("cct"))
    assert [text.split("/")[0] for text in marked(picture)] == ["a", "c", "c:a", "c:c", "t", "t:t"]
    outlines = (stage.find(SVG + "path").get("d") for stage in parts(picture, "cluster"))
    first, second = (
        [float(p.split(",")[0]) for p in d[1:].replace("C", " ").split()] for d in outlines
    )
    assert max(first) < min(second)
    assert len({(min(y := points(s)[:, 1]), max(y)) for s in parts(picture, "cluster")}) == 1


def test_a_large_machine_shows_its_best_path_and_says_what_is_left_out(tier):
    fst = large(600)
    picture = fst.draw(max_arcs=30)
    shown = {lines(state)[0] for state in parts(picture, "state")}
    assert shown >= set(map(str, fst.shortest_path().states))
    assert f"The likeliest part: {len(shown)} of 600 states and 10 of 2,400 arcs." in texts(picture)
    left_out = sum(int(text) for text in texts(picture) if text[1:].isdigit() and text[0] == "+")
    assert left_out == 4 * len(shown) - 10


def test_a_neighbourhood_has_the_arcs_in_and_out():
    fst = large()
    near = {end for arc in fst.arcs() if 5 in arc[:2] for end in arc[:2]}
    assert {int(lines(s)[0]) for s in parts(fst.draw(around=5, radius=1), "state")} == near
    with pytest.raises(wfst.InputError, match="no state 3000"):
        fst.draw(around=3000)


def test_a_machine_without_a_best_path_still_shows_its_beginning():
    arcs = [(i, (i + 1) % 200, "a", "a", -1.0) for i in range(200)]
    ring = wfst.Fst.from_arcs(arcs, start=0, finals=[], weights="cost")
    assert "The beginning: 34 of 200 states and 33 of 200 arcs." in texts(ring.draw())


def test_what_would_take_too_long_to_lay_out_is_still_given_as_dot():
    picture = large().draw(max_arcs=3000)
    assert picture.dot.count("->") > 1000
    with pytest.raises(wfst.LimitError, match="max_arcs="):
        picture.svg  # noqa: B018


@pytest.mark.parametrize("stages", [1, 2])
def test_arrows_go_around_the_text_of_a_loop(stages):
    arcs = [(i, j, "mmmmmm" if i == j else "a", "a", 0.5) for i in range(4) for j in range(4)]
    fst = machine(arcs, [3])
    picture = (fst if stages == 1 else wfst.Cascade(fst, fst)).draw()
    loops = [arc for arc in parts(picture, "arc") if lines(arc) == ["mmmmmm:a/0.5"]]
    inked = np.vstack([trace(arc) for arc in parts(picture, "arc")])
    assert len(loops) == 4 * stages
    for loop in loops:
        text = loop.find(SVG + "text")
        middle = np.array([float(text.get("x")) + 39, float(text.get("y")) - 4])
        assert not np.all(np.abs(inked - middle) < (38, 4), axis=1).any()
        assert np.abs(trace(loop) - middle).sum(axis=1).min() < 24


def test_errors_name_a_cure_that_the_call_has():
    fst = machine([("s", "s", "a", "a", 1)], ["s"])
    for options in {"highlight": [["s"]]}, {"around": np.arange(2)}:
        with pytest.raises(wfst.InputError, match="no state's name"):
            fst.draw(**options)
    with pytest.raises(wfst.InputError, match=r"lattice\(observed\)"):
        fst.draw_lattice()


def test_right_to_left_symbols_get_direction_marks_so_that_the_input_stays_on_the_left():
    (arc,) = parts(machine([(0, 1, "שם", "بيت", 0.5)], [1]).draw(), "arc")
    assert lines(arc) == ["\u200eשם\u200e:\u200eبيت\u200e/0.5"]


def test_random_cascades_are_laid_out_with_every_arc_and_no_complaint(capfd):
    random = np.random.default_rng(0)
    for _ in range(20):
        ends = [*random.integers(0, 12, (14, 2)).tolist(), *([i, i] for i in range(0, 12, 2))]
        stage = machine([(*pair, "shopping", "shopping", 0.5) for pair in ends], [0])
        arcs = parts(wfst.Cascade(stage, stage, stage).draw(), "arc")
        assert sum(len(lines(arc)) for arc in arcs) == 3 * len(ends)
    assert capfd.readouterr().err == ""


def test_an_arrow_ends_outside_a_final_states_rings():
    picture = wfst.acceptor("a").draw()
    ((_, ring, _),), (arc,) = parts(picture, "final"), parts(picture, "arc")
    tip = points([arc.find(SVG + "polygon")])[:, 0].max()
    assert 0 <= float(ring.get("cx")) - float(ring.get("rx")) - tip < 3
