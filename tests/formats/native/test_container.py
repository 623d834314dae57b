"""Large .wfst files are mapped into memory, not copied."""

import os
import tracemalloc

import numpy as np
import pytest

import wfst
from wfst.machines.fst import graph_of

pytestmark = pytest.mark.skipif(os.name != "posix", reason="files are mapped only on POSIX")

ARCS = 1_000_000


@pytest.fixture
def path(tmp_path):
    zeros, labels = np.zeros(ARCS, int), np.arange(1, ARCS + 1)
    columns = zeros, zeros + 1, labels, labels, labels / 2
    large = wfst.Fst.from_arrays(*columns, start=0, finals=[np.inf, 0], weights="cost")
    wfst.write(large, tmp_path / "m.wfst")
    return tmp_path / "m.wfst"


def opened(path):
    """Return the machine, and the most memory that reading it took, as a share of the file."""
    tracemalloc.start()
    try:
        return wfst.read(path), tracemalloc.get_traced_memory()[1] / path.stat().st_size
    finally:
        tracemalloc.stop()


def test_a_mapped_machine_is_not_copied_and_outlives_its_file(path):
    machine, share = opened(path)
    assert share < 0.05
    wfst.write(machine, path)
    assert wfst.read(path).num_arcs == ARCS
    wfst.write(wfst.acceptor("a"), path)
    path.unlink()
    assert graph_of(machine).costs.sum() == ARCS * (ARCS + 1) / 4


def test_without_a_map_the_file_may_be_changed_in_place(path, monkeypatch):
    monkeypatch.setenv("WFST_MAP", "never")
    machine, share = opened(path)
    assert share > 1
    path.write_bytes(b"")
    assert graph_of(machine).costs[-1] == ARCS / 2


def test_a_mapped_file_is_checked_like_any_other(path):
    with path.open("r+b") as file:
        file.seek(-ARCS, os.SEEK_END)
        file.write(b"damage")
    with pytest.raises(wfst.FormatError, match="costs fails its checksum"):
        wfst.read(path)
