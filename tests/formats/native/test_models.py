import struct

import numpy as np
import pytest

import wfst
from tests.oracles import GRAMMARS, machine, random_machine, random_tables
from wfst.formats.native import container

ODD = machine([("s\n", ("t", 1), "\0", 7, 0.5), ("s\n", "s\n", "\udc80", None, 1e-300)], [("t", 1)])
MACHINES = [
    wfst.Fst(),
    ODD,
    ODD @ ODD.invert(),
    random_machine(0, nulls="cycles"),
    wfst.Fst.from_arrays(
        [0], [1], [90], [4], [-1], start=0, finals=[2, 3], weights="cost", input_symbols={"a": 90}
    ),
]
HMMS = [
    wfst.read(GRAMMARS / "time-flies.hmm"),
    wfst.Hmm(*random_tables(0, 3, 4, zeros=0.3), stop=[0.1, 0, 0.2]),
    wfst.Hmm([1, 0], [[0, 0.5], [1, 0]], np.full((2, 2, 2), 0.5), nulls=[[0, 0.5], [0, 0]]),
]


def round_trip(model, path):
    wfst.write(model, path)
    return wfst.read(path)


@pytest.mark.parametrize("name", ["m.wfst", "m.wfst.gz"])
@pytest.mark.parametrize("fst", MACHINES)
def test_a_machine_comes_back_exactly(tmp_path, fst, name):
    again = round_trip(fst, tmp_path / name)
    assert again.arcs() == fst.arcs()
    for part in ("states", "start", "final_costs", "input_symbols", "output_symbols", "semiring"):
        assert getattr(again, part) == getattr(fst, part)


@pytest.mark.parametrize("hmm", HMMS)
def test_an_hmm_comes_back_exactly(tmp_path, hmm):
    again = round_trip(hmm, tmp_path / "m.wfst")
    for part in (
        "states",
        "symbols",
        "start",
        "stop",
        "transitions",
        "nulls",
        "emissions",
        "silent",
        "start_emits",
    ):
        assert np.array_equal(getattr(again, part), getattr(hmm, part))


def test_any_changed_byte_and_any_cut_is_noticed(tmp_path):
    path = tmp_path / "m.wfst"
    wfst.write(ODD, path)
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(wfst.FormatError):
                wfst.read(path)


@pytest.mark.parametrize("model", [MACHINES[3], HMMS[1]])
def test_an_index_out_of_range_is_refused_even_with_right_checksums(tmp_path, model):
    path = tmp_path / "m.wfst"
    wfst.write(model, path)
    header, arrays = container.unpack(path.read_bytes())
    for name in (name for name in arrays if arrays[name].dtype.kind == "i"):
        for value in (-5, 2**31 - 1):
            changed = np.append(arrays[name][:-1], value).astype(arrays[name].dtype)
            path.write_bytes(b"".join(container.pack(header, arrays | {name: changed})))
            with pytest.raises(wfst.FormatError, match="damaged"):
                wfst.read(path)


def test_a_later_version_asks_for_an_upgrade(tmp_path):
    (tmp_path / "m.wfst").write_bytes(container.MAGIC + struct.pack("<IIQ", 99, 0, 0))
    with pytest.raises(wfst.FormatError, match=r"version 99.*upgrade"):
        wfst.read(tmp_path / "m.wfst")
