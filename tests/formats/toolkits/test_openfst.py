import struct
import tracemalloc

import numpy as np
import pytest

import wfst
from tests.oracles import from_openfst, machine, random_machine, to_openfst
from wfst.semirings import LOG, TROPICAL

pywrapfst = pytest.importorskip("pywrapfst")


def peer_machine(seed, arc_type, with_tables):
    peer = to_openfst(random_machine(seed, nulls="cycles").relabel({"b": 70}), arc_type)
    if with_tables:
        table = pywrapfst.SymbolTable()
        for name, label in {"<epsilon>": 0, "süß": 70, "a b": 1, "y": 2}.items():
            table.add_symbol(name, label)
        peer.set_input_symbols(table).set_output_symbols(table)
    return peer


def assert_same(fst, peer):
    bare, expected = fst.with_symbols(None, None), from_openfst(peer)
    assert (bare.num_states, bare.start) == (peer.num_states(), peer.start())
    assert [arc[:4] for arc in bare.arcs()] == [arc[:4] for arc in expected.arcs()]
    assert [arc.cost for arc in bare.arcs()] == pytest.approx([arc.cost for arc in expected.arcs()])
    assert bare.final_costs == pytest.approx(expected.final_costs)


@pytest.mark.parametrize("with_tables", [False, True])
@pytest.mark.parametrize("arc_type", ["standard", "log", "log64"])
@pytest.mark.parametrize("kind", ["vector", "const"])
def test_we_read_what_openfst_writes_and_it_reads_ours(tier, tmp_path, kind, arc_type, with_tables):
    for seed in range(6):
        peer = peer_machine(seed, arc_type, with_tables)
        pywrapfst.convert(peer, kind).write(str(tmp_path / "theirs"))
        fst = wfst.read(tmp_path / "theirs")
        assert_same(fst, peer)
        assert fst.semiring is (TROPICAL if arc_type == "standard" else LOG)
        wfst.write(fst, tmp_path / "ours.fst", arc_type=arc_type)
        again = pywrapfst.Fst.read(str(tmp_path / "ours.fst"))
        assert (again.verify(), pywrapfst.equal(again, peer, delta=0)) == (True, True)
        if with_tables:
            assert (fst.input_symbols.label("süß"), fst.output_symbols.name(1)) == (70, "a b")
            assert (
                again.input_symbols().labeled_checksum() == peer.input_symbols().labeled_checksum()
            )


def test_openfst_s_own_files_of_every_version_and_alignment(data):
    files = {
        name: data(f"openfst/fst-file/{name}.fst")
        for name in ("vector1", "const1", "const1a", "const2")
    }
    peer = pywrapfst.Fst.read(str(files["vector1"]))
    for path in files.values():
        assert_same(wfst.read(path), peer)
    assert wfst.read(data("openfst/fst-file/vector2.fst")).num_states == 0
    with pytest.raises(wfst.FormatError, match="'compact_acceptor' are not supported"):
        wfst.read(data("openfst/fst-file/compact2.fst"))


def test_a_machine_that_was_written_to_a_pipe_has_no_count_of_states(tmp_path):
    whole = peer_machine(0, "standard", False).write_to_string()
    (tmp_path / "m.fst").write_bytes(whole[:50] + struct.pack("<q", -1) + whole[58:])
    assert_same(wfst.read(tmp_path / "m.fst"), peer_machine(0, "standard", False))


def test_strings_meet_pynini_s_machines_both_ways(tmp_path):
    pynini = pytest.importorskip("pynini")
    pynini.cross("cat", "dog").write(str(tmp_path / "theirs.fst"))
    assert bytes(("cat" @ wfst.read(tmp_path / "theirs.fst")).shortest_path().output) == b"dog"
    wfst.write(wfst.cross("cat", "dog").with_symbols(None, None), tmp_path / "ours.fst")
    assert ("cat" @ pynini.Fst.read(str(tmp_path / "ours.fst"))).project("output").string() == "dog"


def test_external_tables_name_a_binary_machine(tmp_path):
    fst = machine([(0, 1, "a", "x", 1)], [1])
    wfst.write(fst.with_symbols(None, None), tmp_path / "m.fst")
    wfst.write(fst.input_symbols, tmp_path / "in.syms")
    assert pywrapfst.SymbolTable.read_text(str(tmp_path / "in.syms")).find(1) == "a"
    assert wfst.read(tmp_path / "m.fst", input_symbols=tmp_path / "in.syms").decode("a").output == [
        1
    ]
    with pytest.raises(wfst.FormatError, match="does not name"):
        wfst.read(tmp_path / "m.fst", output_symbols=wfst.Symbols({"q": 9}))


@pytest.mark.parametrize("kind", ["vector", "const"])
def test_damage_is_a_format_error_and_allocates_little(tier, tmp_path, kind):
    whole, path = (
        pywrapfst.convert(peer_machine(0, "standard", True), kind).write_to_string(),
        tmp_path / "m.fst",
    )
    path.write_bytes(whole)
    wfst.read(path).shortest_paths(1)
    tracemalloc.start()
    for size in range(len(whole)):
        path.write_bytes(whole[:size])
        with pytest.raises(wfst.FormatError):
            wfst.read(path)
    refused = 0
    for at in range(len(whole)):
        for word in (b"\xff\xff\xff\x7f", b"\xff", bytes([whole[at] ^ 0x10])):
            path.write_bytes(whole[:at] + word + whole[at + len(word) :])
            try:
                fst = wfst.read(path)
            except wfst.FormatError:
                refused += 1
            else:
                assert not np.isnan([arc.cost for arc in fst.arcs()]).any()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (peak < 5e6, refused > len(whole)) == (True, True)


def test_what_is_not_supported_is_refused_by_name(tmp_path):
    whole = peer_machine(0, "standard", False).write_to_string()
    (tmp_path / "m").write_bytes(whole.replace(b"standard", b"lattice4"))
    with pytest.raises(wfst.FormatError, match="arcs of type 'lattice4'"):
        wfst.read(tmp_path / "m")
    with pytest.raises(wfst.FormatError, match="log64"):
        wfst.write(wfst.acceptor("a", cost=1e300), tmp_path / "m.fst")
