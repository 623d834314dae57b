"""Archives, against OpenFst's own reader and writer."""

import copy
import pickle

import pytest

import wfst
from wfst.formats.toolkits import openfst

pynini = pytest.importorskip("pynini")
pywrapfst = pytest.importorskip("pywrapfst")

PAIRS = {"Z": ("a", "bc"), "a:b": ("", "x"), "tagger": ("12", "twelve"), "é": ("q", "")}
FAR_TYPES = ["sttable", "stlist"]


def peer_archive(path, far_type, fst_type="vector"):
    writer = pywrapfst.FarWriter.create(str(path), far_type=far_type)
    for cost, (name, pair) in enumerate(PAIRS.items()):
        machine = pynini.cross(*pair) + pynini.accep("", weight=cost)
        writer[name] = pywrapfst.convert(machine, fst_type)
    del writer
    return path


@pytest.mark.parametrize("fst_type", ["vector", "const"])
@pytest.mark.parametrize("far_type", FAR_TYPES)
def test_openfst_archives_are_read(tmp_path, far_type, fst_type):
    machines = wfst.read(peer_archive(tmp_path / "g", far_type, fst_type))
    assert isinstance(machines, dict)
    assert list(machines) == list(PAIRS)
    for cost, (name, (text, output)) in enumerate(PAIRS.items()):
        for machine in machines[name], wfst.read(f"{tmp_path / 'g'}:{name}"):
            path = machine.decode(list(text.encode()))
            assert (bytes(path.output).decode(), path.cost) == (output, cost)


@pytest.mark.parametrize("far_type", FAR_TYPES)
def test_openfst_reads_what_is_written(tmp_path, far_type):
    machines = wfst.read(peer_archive(tmp_path / "g", "sttable"))
    wfst.write(dict(reversed(list(machines.items()))), tmp_path / "h.far", far_type=far_type)
    theirs, ours = pynini.Far(str(tmp_path / "g")), pynini.Far(str(tmp_path / "h.far"))
    assert ours.far_type() == far_type
    assert [(name, str(fst)) for name, fst in ours] == [(name, str(fst)) for name, fst in theirs]
    if far_type == "sttable":
        assert all(ours.find(name) for name in PAIRS)


@pytest.mark.parametrize("far_type", FAR_TYPES)
def test_only_the_machine_that_is_asked_for_is_parsed(tmp_path, monkeypatch, far_type):
    calls, read = [], openfst.read
    monkeypatch.setattr(openfst, "read", lambda *args: calls.append(args) or read(*args))
    machines = wfst.read(peer_archive(tmp_path / "g", far_type))
    assert ("Z" in machines, len(machines), calls) == (True, 4, [])
    assert machines["tagger"] is machines.get("tagger")
    assert len(calls) == 1


@pytest.mark.parametrize(
    "as_dict",
    [
        dict,
        copy.copy,
        lambda d: d.copy(),
        lambda d: {**d},
        lambda d: d | {},
        lambda d: {} | d,
        lambda d: pickle.loads(pickle.dumps(d)),
        lambda d: dict(zip(d.keys(), d.values(), strict=True)),
        lambda d: {name: d.pop(name) for name in list(d)},
    ],
)
def test_every_way_into_the_dict_gives_machines(tmp_path, as_dict):
    found = as_dict(wfst.read(peer_archive(tmp_path / "g", "sttable")))
    assert {name: type(fst) for name, fst in found.items()} == dict.fromkeys(PAIRS, wfst.Fst)


def test_a_mistake_lists_the_machines(tmp_path):
    machines = wfst.read(path := peer_archive(tmp_path / "g", "sttable"))
    with pytest.raises(KeyError, match="it has 'Z', 'a:b', 'tagger'"):
        machines["Tagger"]
    with pytest.raises(wfst.FormatError, match="it has 'Z', 'a:b', 'tagger'"):
        wfst.read(f"{path}:Tagger")
    with pytest.raises(AttributeError, match=r"\[name\]\.decode; it has 'Z'"):
        machines.decode("12")


def test_a_file_whose_name_has_a_colon_comes_first(tmp_path):
    wfst.write(wfst.acceptor("a"), tmp_path / "g.far")
    wfst.write(wfst.acceptor("abc"), tmp_path / "x.fst")
    assert wfst.read(tmp_path / "g.far:g").num_arcs == 1
    (tmp_path / "g.far:g").write_bytes((tmp_path / "x.fst").read_bytes())
    assert wfst.read(tmp_path / "g.far:g").num_arcs == 3


@pytest.mark.parametrize("far_type", FAR_TYPES)
def test_every_truncation_is_refused(tmp_path, far_type):
    whole = peer_archive(tmp_path / "g", far_type).read_bytes()
    for size in range(4, len(whole), 3):
        (tmp_path / "g").write_bytes(whole[:size])
        with pytest.raises(wfst.FormatError, match=r"damaged.*byte \d"):
            wfst.read(tmp_path / "g")
