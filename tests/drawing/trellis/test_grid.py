import numpy as np
import pytest

import wfst
from tests.drawing.reading import SVG, cells, lines, numbered, parts, points, texts, trace
from tests.oracles import GRAMMARS, TIME_FLIES, machine

VIEWS = ["viterbi", "forward", "backward", "posteriors"]


def time_flies():
    return wfst.read(GRAMMARS / "time-flies.hmm").trellis(TIME_FLIES)


def dense(states, seed=0):
    random = np.random.default_rng(seed)
    tables = (random.dirichlet(np.ones(n), states) for n in (states, 4))
    return wfst.Hmm(np.full(states, 1 / states), *tables)


def switch(length):
    """The states are plain to see: the first for a third of the time, and then the second."""
    hmm = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], [[0.99, 0.01], [0.01, 0.99]], symbols="ab")
    return hmm.trellis("a" * (length // 3) + "b" * (length - length // 3))


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("name", ["hmm", "nulls", "dense"])
def test_each_cell_is_in_its_place_with_its_value(name, view):
    trellis = {
        "hmm": time_flies,
        "nulls": lambda: wfst.read(GRAMMARS / "null-arc.att").trellis("abaa"),
        "dense": lambda: dense(7).trellis([0, 3, 1]),
    }[name]()
    picture, table = trellis.draw(show=view), getattr(trellis, view)
    wanted = {(t, str(trellis.states[s])): table[t, s] for t, s in np.argwhere(table).tolist()}
    assert {at: float(text) for at, text in cells(picture).items()} == pytest.approx(
        wanted, rel=6e-3
    )
    assert [state for _, state in sorted(cells(picture, "best"))] == [
        str(state) for state in ["<start>"] * (name == "dense") + trellis.best_path.states
    ]
    assert len(parts(picture, "arc", "best")) == len(table) - 1


def test_the_textbook_example():
    picture = time_flies().draw()
    assert [lines(frame)[0] for frame in parts(picture, "frame")] == TIME_FLIES
    assert cells(picture, "best") == {
        (0, "BOS"): "1",
        (1, "N"): "0.05",
        (2, "N"): "0.001",
        (3, "V"): "1.4e-4",
        (4, "DT"): "1.68e-5",
        (5, "N"): "1.68e-6",
    }
    pointers = {numbered(arc, "t", "from", "to") for arc in parts(picture, "arc", "pointer")}
    assert len(pointers) == 8
    assert pointers >= {(2, 2, 2), (2, 2, 3), (3, 2, 3), (3, 3, 4), (4, 3, 1)}
    weights = {numbered(w, "t", "from", "to"): lines(w)[0] for w in parts(picture, "weight")}
    assert (weights[2, 2, 3], weights[4, 4, 1]) == ("0.14", "0.18")


def test_null_arcs_stay_in_their_column_and_counts_add_up():
    trellis = wfst.read(GRAMMARS / "null-arc.att").trellis("abaa")
    picture = trellis.draw(show="posteriors")
    for arc in parts(picture, "null"):
        points = arc.find(SVG + "path").get("d")[1:].replace("C", " ").split()
        assert len({point.split(",")[0] for point in points}) == 1
    counts = [float(lines(weight)[0]) for weight in parts(picture, "weight")]
    assert sum(counts) == pytest.approx(trellis.arc_counts.sum(), abs=0.01)
    dead = set(cells(trellis.draw(show="forward"), "dead"))
    assert dead == {(1, "3"), (2, "3"), (3, "3"), (4, "1"), (4, "2")}


def test_a_beam_fades_what_it_drops_and_shows_its_own_path():
    picture = time_flies().draw(beam=1.0)
    assert cells(picture, "pruned") == {(1, "V"): "0.01", (2, "N"): "0.001"}
    assert [state for _, state in sorted(cells(picture, "best"))] == [
        "BOS",
        "N",
        "V",
        "V",
        "DT",
        "N",
    ]


@pytest.mark.parametrize("view", VIEWS)
def test_no_label_covers_another_or_a_cell(view):
    boxes = []
    picture = dense(4).trellis([0, 1, 2]).draw(show=view, arcs="weights")
    for part in parts(picture, "weight") + parts(picture, "cell"):
        boxes.append((points(part).min(axis=0), points(part).max(axis=0)))
    assert len(boxes) > 40
    for i, (low, high) in enumerate(boxes):
        assert not any(np.all((low < top) & (bottom < high)) for bottom, top in boxes[:i])


def test_numbers_too_small_for_a_float_are_still_shown():
    trellis = machine([(0, 0, "a", "a", 1e-200)], [0]).trellis("aaa")
    assert "1e-600" in texts(trellis.draw())
    assert "1381.6" in texts(trellis.draw(weights="cost"))


def test_a_machine_of_costs_shows_costs():
    trellis = (wfst.edit_transducer("act") @ wfst.acceptor("cat")).trellis("ct")
    assert "Viterbi: the best path has cost 1" in texts(trellis.draw())


def test_an_impossible_sequence_shows_where_it_dies():
    trellis = wfst.read(GRAMMARS / "time-flies.hmm").trellis(["time", "an", "an"])
    assert max(cells(trellis.draw())) == (2, "DT")
    assert "Posteriors: no path reads this sequence" in texts(trellis.draw(show="posteriors"))


def test_a_long_sequence_becomes_a_heat_map_under_its_best_path():
    picture = switch(900).draw()
    ends = [part[0].get("d")[1:].replace("C", " ").split() for part in parts(picture, "best")]
    lengths = [float(end[-1].split(",")[0]) - float(end[0].split(",")[0]) for end in ends]
    assert [numbered(part, "s") for part in parts(picture, "best")] == [(0,), (1,)]
    assert lengths[1] / lengths[0] == pytest.approx(2, rel=0.01)
    assert {part[0].get("fill") for part in parts(picture, "heat")} == {"#0072b2"}


def test_a_window_has_the_values_of_the_whole_sequence():
    trellis = switch(300)
    picture = trellis.draw(show="backward", window=(99, 101), weights="cost")
    wanted = {(t, str(s)): -trellis.log_backward[t, s] for t in (99, 100, 101) for s in (0, 1)}
    assert {at: float(text) for at, text in cells(picture).items()} == pytest.approx(
        wanted, rel=1e-3
    )
    assert [lines(frame)[0] for frame in parts(picture, "frame")] == ["a", "a", "b"]
    assert "Times 0 to 79 of 300 are shown." in texts(trellis.draw(show="forward"))
    with pytest.raises(wfst.InputError, match="from 0 to 300"):
        trellis.draw(window=(301, 305))


def test_many_states_are_cut_down_to_those_that_matter():
    trellis = dense(12).trellis([0, 1, 2, 3])
    picture = trellis.draw(max_cells=30)
    assert "The likeliest 6 of the 13 states that are reached are shown." in texts(picture)
    assert len(cells(picture, "best")) == 5


def test_a_table_lines_up_wide_characters_and_wraps():
    trellis = machine([("時", "時", "間", "間", 0.5)], ["時"]).trellis("間間間")
    assert trellis.table(width=20).splitlines()[1:] == [
        "    0     1      2",
        "         間     間",
        "時  1*  0.5*  0.25*",
        "",
        "        3",
        "       間",
        "時  0.125*",
    ]
    assert str(trellis) == trellis.table()


def test_a_count_too_small_for_a_float_is_neither_zero_nor_faded():
    arcs = [(0, 1, "a", "a", 0), (0, 2, "a", "a", 2000)]
    trellis = wfst.Fst.from_arcs(arcs, start=0, finals=[1, 2], weights="cost").trellis("a")
    for view, wanted in ("posteriors", ["1", "2.58e-869"]), ("forward", ["0", "2000.0"]):
        assert sorted(lines(w)[0] for w in parts(trellis.draw(show=view), "weight")) == wanted


def test_an_exponent_is_never_longer_than_a_float_is_exact():
    fst = wfst.Fst.from_arcs([(0, 0, "a", "a", 1e30)], start=0, finals=[0], weights="cost")
    assert cells(fst.trellis("aa").draw(weights="probability"))[2, "0"] == "exp(-2e+30)"


def test_a_free_null_cycle_has_a_viterbi_table_though_its_sums_are_infinite():
    arcs = [(0, 1, None, None, 0), (1, 0, None, None, 0), (1, 0, "a", "a", 2), (1, 2, "a", "a", 1)]
    fst = wfst.Fst.from_arcs(arcs, start=0, finals=[0], weights="cost")
    trellis = fst.trellis("a")
    picture = trellis.draw()
    assert cells(picture, "best") == {(0, "0"): "0", (0, "1"): "0", (1, "0"): "2"}
    assert cells(picture, "dead") == {(1, "2"): "1"}
    assert "has cost 200" in str(fst.trellis("a" * 100))
    assert "Times 0 to 79 of 100 are shown." in texts(fst.trellis("a" * 100).draw())
    for view in "forward", "backward", "posteriors", "heatmap":
        with pytest.raises(wfst.DivergenceError):
            trellis.draw(show=view)


def test_a_long_impossible_sequence_shows_the_times_before_it_dies():
    words = ["time", "flies"] * 60 + ["an", "an"] + ["time"] * 30
    picture = wfst.read(GRAMMARS / "time-flies.hmm").trellis(words).draw()
    assert max(cells(picture)) == (121, "DT")
    assert "Times 115 to 122 of 152 are shown." in texts(picture)


def test_a_path_found_with_a_beam_is_not_called_the_best_of_all():
    assert "Viterbi: the best surviving path has probability 1.68e-6" in texts(
        time_flies().draw(beam=1.0)
    )
    arcs = [(0, 1, "a", "a", 0.9), (0, 2, "a", "a", 0.1), (1, 1, "a", "a", 1), (2, 2, "a", "a", 1)]
    heat = machine(arcs, [2]).trellis("aaa").draw(show="heatmap", max_active=1)
    assert "No path survives the pruning." in texts(heat)


def test_a_long_symbol_widens_only_its_own_column():
    words = ["a", "a", "a", "x" * 60]
    picture = machine([(0, 0, word, word, 0.5) for word in words[2:]], [0]).trellis(words).draw()
    steps = np.diff(sorted(float(time[0].get("x")) for time in parts(picture, "time")))
    assert steps[0] == pytest.approx(steps[2], abs=0.2)
    assert steps[3] > 1.5 * steps[0]


def test_a_missing_vector_is_a_question_mark():
    hmm = wfst.Hmm([1], [[1]], wfst.Gaussians([0.0], 1.0))
    assert [lines(f)[0] for f in parts(hmm.trellis([0.5, None]).draw(), "frame")] == ["0.5", "?"]


def test_text_keeps_clear_of_null_arcs_that_it_would_hide_or_cross():
    arcs = [(0, 0, None, None, 0.5), (0, 1, None, None, 0.2), (0, 2, None, None, 0.3)]
    trellis = machine(arcs, {1: 0.5, 2: 0.5}).trellis([])
    picture = trellis.draw(show="forward")
    (loop,), (label,) = (parts(picture, kind, "from0", "to0") for kind in ("arc", "weight"))
    assert points(label)[:, 1].max() <= trace(loop)[:, 1].min()
    stops = [float(w[0].get("x")) for w in parts(picture, "weight") if "to stop" in lines(w)[0]]
    assert min(stops) > max(trace(arc)[:, 0].max() for arc in parts(picture, "null"))
    assert any("Over 1: expected visits" in text for text in texts(trellis.draw(show="posteriors")))
