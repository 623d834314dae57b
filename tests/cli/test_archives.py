"""Naming the machines of an archive on the command line."""

import json

import pytest

import wfst


@pytest.fixture
def archive(run):
    wfst.write({"up": wfst.cross("a", "A"), "on": wfst.cross("A", "B")}, "g.far")


@pytest.mark.usefixtures("archive")
def test_a_member_is_named_after_a_colon(run):
    assert run("convert g.far:up up.att").status == 0
    assert wfst.read("up.att").decode("a").output == ["A"]
    assert run("decode g.far:up g.far:on --text a").out.split()[0] == "B"


@pytest.mark.usefixtures("archive")
@pytest.mark.parametrize("name", ["g.far", "g.far:down"])
def test_a_missing_or_wrong_name_lists_the_members(run, name):
    status, _, err = run(f"decode {name} --text a")
    assert (status, "it has 'on', 'up'" in " ".join(err.split())) == (1, True)


@pytest.mark.usefixtures("archive")
def test_info_lists_the_members(run):
    assert [line.split()[0] for line in run("info g.far").out.splitlines()[2:]] == ["on", "up"]
    assert json.loads(run("info g.far --format json").out)["machines"]["up"]["arcs"] == 1


@pytest.mark.usefixtures("archive")
def test_convert_packs_and_one_member_needs_no_name(run):
    run("convert g.far:up new.far:first")
    assert run("decode new.far --text a").out.split()[0] == "A"
    run("convert g.far:on new.far:second")
    run("convert new.far copy.far.gz")
    assert wfst.read("copy.far.gz")["second"].decode("A").output == ["B"]
    assert list(wfst.read("copy.far.gz")) == ["first", "second"]


@pytest.mark.usefixtures("archive")
@pytest.mark.parametrize(
    "use", [lambda d: wfst.acceptor("a") @ d, wfst.Cascade, wfst.acceptor("a").union]
)
def test_a_dict_in_place_of_a_machine_names_the_cure(use):
    with pytest.raises(wfst.InputError, match=r"pick one by its name, as with \['on'\]"):
        use(wfst.read("g.far"))
