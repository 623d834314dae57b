import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wfst
from tests.oracles import machine, random_machine, relation, to_openfst


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "m.att").write_text(text, encoding="utf-8")
        return wfst.read(tmp_path / "m.att")

    return read_text


@pytest.fixture
def round_trip(tmp_path):
    def again(fst):
        wfst.write(fst, tmp_path / "m.att")
        return wfst.read(tmp_path / "m.att")

    return again


def test_random_machines_come_back_with_the_same_relation(round_trip):
    for seed in range(40):
        fst = random_machine(seed, nulls="chains", acyclic=True)
        again = round_trip(fst)
        assert (again.states, again.semiring) == (fst.states, fst.semiring)
        assert relation(again) == pytest.approx(relation(fst), rel=1e-13)


@given(st.text(min_size=1), st.text(min_size=1), st.floats(-1e300, 1e300))
def test_any_name_and_cost_comes_back_or_is_refused(round_trip, symbol, state, cost):
    fst = machine([((state, 0), state, symbol, "#", cost)], [state], weights="cost")
    if set(symbol) & set("\r\n\0"):
        with pytest.raises(wfst.FormatError, match="cannot hold"):
            round_trip(fst)
    else:
        assert [arc[2:5] for arc in round_trip(fst).arcs()] == [(symbol, "#", cost)]


@pytest.mark.parametrize("weights", ["cost", "probability"])
def test_digits_as_names_and_as_numbers_stay_apart(round_trip, weights):
    named = machine([(0, 1, "0", "1", 1)], [1], weights=weights)
    assert round_trip(named).arcs()[0][2:4] == ("0", "1")
    arrays = [0], [1], [0], [5], [1]
    for table in (None, {"e": 5}):
        fst = wfst.Fst.from_arrays(
            *arrays, start=0, finals=[0, 1], weights=weights, output_symbols=table
        )
        assert round_trip(fst).arcs() == fst.arcs()


def test_openfst_reads_what_we_write_and_we_read_what_it_prints(read, tmp_path):
    pywrapfst = pytest.importorskip("pywrapfst")
    for seed in range(20):
        peer = to_openfst(random_machine(seed, nulls="cycles"), "standard").connect()
        wfst.write(read(peer.print()), tmp_path / "out.att")
        compiler = pywrapfst.Compiler(keep_state_numbering=True)
        compiler.write((tmp_path / "out.att").read_text())
        assert pywrapfst.equal(compiler.compile(), peer)


def test_the_start_is_the_first_state_named_and_the_last_final_weight_wins(read):
    fst = read("b 1\n# a comment\n\na b x <eps> 0.5\nb 2\nc Infinity\n")
    assert (fst.start, fst.final_costs, fst.states) == ("b", {"b": 2}, ["b", "a", "c"])


@pytest.mark.parametrize("token", ["\u3000", "\u00a0", "#", "\u2028", "\x0c"])
def test_fields_part_at_spaces_and_tabs_only(read, token):
    assert read(f"0 1 {token}\t{token}\n1\n").decode([token]).output == [token]


def test_a_probability_too_small_for_a_float_is_kept(round_trip):
    tiny = machine([(0, 1, "a", "a", 1e-300)], [1])
    assert round_trip(tiny @ tiny).score("a") == pytest.approx(600 * math.log(0.1))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0 1 a", "3 fields"),
        ("0 1 a b c d", "6 fields"),
        ("0 1 a b nan", "expected a probability"),
        ("0 1 a b 0,5", "decimal point"),
        ("0 1 a b -0.5", "cannot be -0.5"),
        ("1 Infinity", "cannot be Infinity"),
        ("Title", "no arc has this state"),
        ("# weights: log", "probability or cost"),
        ("# weights: cost", "an earlier line"),
    ],
)
def test_a_malformed_line_is_quoted_with_its_number(read, line, message):
    with pytest.raises(wfst.FormatError, match=message) as caught:
        read(f"# weights: probability\n0 1 a b\n{line}\n")
    assert (caught.value.line, caught.value.file[-5:], line in str(caught.value)) == (
        3,
        "m.att",
        True,
    )
