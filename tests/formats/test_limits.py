"""Files that ask for too much, read by a process that has little memory."""

import gzip
import io
import json
import os
import re
import struct
import subprocess
import sys
import zipfile
import zlib

import numpy as np
import pytest

import wfst
from tests.formats.samples import ARPA, FOMA, HMM, OPTIMIZED_LOOKUP, SLF, TOOLKIT_FILES
from wfst import speech
from wfst.formats.native import container

pytest.importorskip("resource")

# The cap is on top of what the interpreter has once wfst is imported.
READER = """
import json, pathlib, resource, sys, warnings
import wfst, wfst.speech

def read(path):
    if path.suffix in (".npy", ".npz", ".ark"):
        return list(wfst.speech.read_scores(path))
    return wfst.read_symbols(path) if path.suffix == ".syms" else wfst.read(path)

def outcome(path):
    try:
        return repr(read(path))
    except (wfst.WfstError, wfst.WfstWarning) as error:
        return f"{type(error).__name__}: {error}"

warnings.simplefilter("error", wfst.WfstWarning)
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + (400 << 20)
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
print(json.dumps({path.name: outcome(path) for path in pathlib.Path(sys.argv[1]).iterdir()}))
"""
HUGE = 10**11


def bomb(head, filler, mebibytes):
    return gzip.compress(head) + gzip.compress(filler * ((1 << 20) // len(filler))) * mebibytes


def openfst(kind, states, arcs, rest=b"", flags=0):
    names = b"".join(struct.pack("<i", len(name)) + name for name in (kind, b"standard"))
    header = struct.pack("<iiQqqq", 2, flags, 0, 0, states, arcs)
    return struct.pack("<i", 2125659606) + names + header + rest


def stored(text, length=None):
    prefix = struct.pack("<IIQ", 1, zlib.crc32(text), length or len(text))
    return container.MAGIC + prefix + text


def npy(*shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue() + bytes(8)


def npz(data, declared=None):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("u.npy", data)
        archive.filelist[0].file_size = declared or len(data)
    return stream.getvalue()


def wildcards(size):
    """A foma network with so many symbols, and so many states that have a wildcard."""
    symbols = b"".join(b"%d s%d\n" % (i, i) for i in range(6, size))
    states = b"".join(b"%d 2 0 0\n" % state for state in range(3, size))
    return FOMA.replace(b"##st", symbols + b"##st").replace(b"-1 -1 -1", states + b"-1 -1 -1", 1)


TABLE = struct.pack("<iiqq", 2125658996, 0, 0, HUGE)
CASES = {
    "line.att.gz": (bomb(b"0 1 a b\n", b"a", 500), "LimitError.*line 2.*134,217,728.*MAX_LINE"),
    "line.syms": (bomb(b"a 1\n", b"a", 500), "LimitError.*line 2.*WFST_MAX_LINE"),
    "bomb.att.gz": (bomb(b"", b"0 1 a b\n", 5000), "LimitError.*WFST_MAX_UNZIPPED"),
    "bomb.wfst.gz": (bomb(container.MAGIC, b"\0", 5000), "LimitError.*WFST_MAX_UNZIPPED"),
    "bomb.npz": (npz(npy(1, 1), HUGE), "LimitError.*WFST_MAX_UNZIPPED"),
    "count.arpa": (ARPA.replace("1=5", f"1={HUGE}"), "Warning.*5 1-grams, not 100,000,000,000"),
    "order.arpa": (ARPA.replace("\\2-", f"\\{HUGE}-"), "FormatError.*line 12"),
    "count.hmm": (HMM.replace("state_num=2", f"state_num={HUGE}"), "Warning.*line 1.*2 states"),
    "nodes.slf": (SLF.replace("N=3", f"N={HUGE}"), "FormatError.*line 3.*100,000,000,000 nodes"),
    "links.slf": (SLF.replace("L=3", f"L={HUGE}"), "FormatError.*line 3.*3 links"),
    "state.att": ("0 2000000000 2000000000 1\n2000000000\n", "<Fst: 2 states"),
    "label.att": (f"# labels: numbers\n0 1 {HUGE} 1\n", "FormatError.*line 2.*label"),
    "sparse.syms": ("a 2000000000\n", "<Symbols: 1 name"),
    "label.syms": (f"a {HUGE}\n", "FormatError.*line 1.*from 0 to 2147483646"),
    "states.fst": (openfst(b"vector", 2 * 10**9, 0), "FormatError.*cut short"),
    "arcs.fst": (openfst(b"vector", 1, 0, struct.pack("<fq", 0, 10**9)), "FormatError.*not fill"),
    "const.fst": (openfst(b"const", 1, HUGE, bytes(20)), "FormatError.*cut short"),
    "table.fst": (openfst(b"vector", 1, 0, TABLE, flags=1), "FormatError.*cut short"),
    "count.far": (TOOLKIT_FILES["sttable"] + struct.pack("<q", HUGE), "FormatError.*index"),
    "bomb.foma": (bomb(FOMA, b"0 3 0\n", 5000), "LimitError.*WFST_MAX_UNZIPPED"),
    "state.foma": (FOMA.replace(b"\n2 -1", b"\n2000000000 -1"), "FormatError.*too high"),
    "symbol.foma": (FOMA.replace(b"\n4 @", b"\n999999999 @"), "<Fst: 3 states"),
    "wildcards.foma": (wildcards(7000), "LimitError.*WFST_MAX_WILDCARD"),
    "index.hfstol": (
        OPTIMIZED_LOOKUP[:4] + b"\xff" * 4 + OPTIMIZED_LOOKUP[8:],
        "FormatError.*cut short",
    ),
    "header.wfst": (stored(b"{}", HUGE), "FormatError.*damaged"),
    "array.wfst": (
        stored(json.dumps({"arrays": [["costs", "<f8", HUGE, 0]]}).encode()),
        "FormatError.*100,000,000,000 items",
    ),
    "nested.wfst": (stored(b"[" * 10**6), "FormatError.*damaged"),
    "shape.npy": (npy(HUGE, 40), "FormatError.*damaged"),
    "shape.npz": (npz(npy(HUGE, 40)), "FormatError.*damaged"),
    "shape.ark": (b"u \0BFM " + struct.pack("<bibi", 4, 10**9, 4, 99), "Error.*(damaged|kaldiio)"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the memory cap needs Linux")
    folder = tmp_path_factory.mktemp("large")
    for name, (data, _) in CASES.items():
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    own = {name: value for name, value in os.environ.items() if not name.startswith("WFST_")}
    command = [sys.executable, "-c", READER, folder]
    return json.loads(subprocess.run(command, env=own, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_a_size_in_a_file_cannot_exhaust_memory(outcomes, name):
    assert re.search(CASES[name][1], outcomes[name])


@pytest.mark.parametrize(("name", "size"), [("WFST_MAX_LINE", 7), ("WFST_MAX_UNZIPPED", 10)])
def test_a_limit_is_exact_and_can_be_set(tmp_path, monkeypatch, name, size):
    (path := tmp_path / "m.att.gz").write_bytes(gzip.compress(b"0 1 a b\n1\n"))
    monkeypatch.setenv(name, str(size))
    assert wfst.read(path).num_arcs == 1
    monkeypatch.setenv(name, str(size - 1))
    with pytest.raises(wfst.LimitError, match=name):
        wfst.read(path)
    monkeypatch.setenv(name, "much")
    with pytest.raises(wfst.InputError, match=f"{name} is 'much'"):
        wfst.read(path)


def test_a_file_that_compresses_very_well_is_still_read_whole(tmp_path):
    (tmp_path / "s.npz").write_bytes(npz(npy(10**6, 1) + bytes(8 * 10**6 - 8)))
    assert dict(speech.read_scores(tmp_path / "s.npz"))["u"].shape == (10**6, 1)
    (tmp_path / "m.att.gz").write_bytes(
        bomb(b"0 1 a b\n", b" " * 1023 + b"\n", 4) + gzip.compress(b"1")
    )
    assert wfst.read(tmp_path / "m.att.gz").decode("a").output == ["b"]
