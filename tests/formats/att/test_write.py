import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wfst
from tests.oracles import machine, random_machine, relation, to_openfst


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


def test_a_probability_too_small_for_a_float_is_kept(round_trip):
    tiny = machine([(0, 1, "a", "a", 1e-300)], [1])
    assert round_trip(tiny @ tiny).score("a") == pytest.approx(600 * math.log(0.1))


def test_outputs_that_look_like_weights_come_back(round_trip):
    assert round_trip(wfst.cross(["half"], ["0.5"])).shortest_path().output == ["0.5"]


def test_the_openfst_dialect_is_what_fstcompile_reads(tmp_path):
    pywrapfst = pytest.importorskip("pywrapfst")
    fst = machine([("s", "t", "a", None, 0.5)], ["t"], output_symbols=["x"])
    wfst.write(fst, tmp_path / "m.att", dialect="openfst")
    wfst.write(fst.input_symbols, tmp_path / "m.syms")
    table = pywrapfst.SymbolTable.read_text(str(tmp_path / "m.syms"))
    compiler = pywrapfst.Compiler(isymbols=table, osymbols=table)
    compiler.write((tmp_path / "m.att").read_text())
    assert pywrapfst.equal(compiler.compile(), to_openfst(fst, "standard"))
