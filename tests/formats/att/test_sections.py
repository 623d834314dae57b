"""AT&T text in several sections, against lttoolbox."""

import shutil
import subprocess

import pytest

import wfst
from wfst.formats import dispatch
from wfst.formats.text import TextSource

DICTIONARY = """<dictionary><alphabet>abcost</alphabet><sdefs><sdef n="n"/><sdef n="pl"/></sdefs>
<section id="main" type="standard">
<e w="1.5"><p><l>cats</l><r>cat<s n="n"/><s n="pl"/></r></p></e>
<e><p><l>a<b/>cat</l><r>c<b/><s n="n"/></r></p></e>
</section>
<section id="more" type="standard"><e><p><l>cats</l><r>o<s n="n"/></r></p></e></section>
<section id="digits" type="inconditional"><e><i>10</i></e></section>
</dictionary>"""
needs_lttoolbox = pytest.mark.skipif(not shutil.which("lt-comp"), reason="needs lttoolbox")


def tool(*command, text=b""):
    return subprocess.run(command, input=text, capture_output=True, check=True).stdout


@pytest.fixture
def compiled(tmp_path):
    (tmp_path / "d.dix").write_text(DICTIONARY)
    tool("lt-comp", "lr", tmp_path / "d.dix", tmp_path / "d.bin")
    return tmp_path / "d.bin"


@pytest.fixture(params=[(10**9, 1 << 20), (1, 1 << 20), (1, 1), (1, 40)], autouse=True)
def _either_reader_and_any_blocks(request, monkeypatch):
    (threshold, size), blocks = request.param, TextSource.blocks
    monkeypatch.setattr(dispatch, "_CHARACTERS_FOR_FAST_READER", threshold)
    monkeypatch.setattr(TextSource, "blocks", lambda source: blocks(source, size))


@needs_lttoolbox
@pytest.mark.parametrize("flags", [[], ["-H"]])
def test_an_analyser_analyses_as_lt_proc_does(tmp_path, compiled, flags):
    (tmp_path / "d.att").write_bytes(tool("lt-print", *flags, compiled))
    analyser = wfst.read(tmp_path / "d.att")
    for word in "cats", "a cat", "10":
        printed = tool("lt-proc", compiled, text=f"{word}\n".encode()).decode().strip("^$\n")
        ours = ["".join(path.output) for path in analyser.nbest(list(word), 9)]
        assert sorted(ours) == sorted(printed.split("/")[1:])
    assert [path.cost for path in analyser.nbest(list("cats"), 9)] == [0, 1.5]


@needs_lttoolbox
def test_a_compiled_dictionary_is_refused_with_the_cure(compiled):
    with pytest.raises(wfst.FormatError, match="lt-print"):
        wfst.read(compiled)


def read(tmp_path, text, **options):
    (tmp_path / "m.att").write_text(text, "utf-8")
    return wfst.read(tmp_path / "m.att", **options)


def test_epsilon_among_greek_letters_warns_unless_the_text_has_its_own(tmp_path):
    text = "0\t1\tλ\tε\t0.000000\t\n1\t0.000000\n--\n0\t1\tb\t{}\t0.000000\t\n1\t0.000000\n"
    with pytest.warns(wfst.WfstWarning, match="lt-print -H"):
        assert read(tmp_path, text.format("ε")).decode(["λ"]).output == []
    assert read(tmp_path, text.format("@0@")).decode(["λ"]).output == ["ε"]


def test_the_union_of_other_machines_warns_unless_the_dialect_is_given(tmp_path):
    text = "0\t1\ta\tb\n1\n--\n--\n0\t1\t0\t1\n1\n"
    with pytest.warns(wfst.WfstWarning, match="2 machines, and is read as their union"):
        assert read(tmp_path, text).decode(["a"]).output == ["b"]
    assert read(tmp_path, text, dialect="hfst").decode(["0"]).output == ["1"]


def test_an_error_in_a_later_section_has_its_line(tmp_path):
    with pytest.raises(wfst.FormatError) as error:
        read(tmp_path, "0\t1\ta\tb\n1\n--\n\n0\n--\n0\t1\ta\tb\n1\tx\n", dialect="hfst")
    assert error.value.line == 8


def test_flags_are_written_and_read_as_symbols(tmp_path):
    fst = wfst.Fst.from_arcs([(1, 0, "@P.X.a@", "@P.X.a@", 0)], start=1, finals=[0], weights="cost")
    for dialect in None, "foma":
        wfst.write(fst, tmp_path / "m.att", dialect=dialect)
        (arc,) = (again := wfst.read(tmp_path / "m.att")).arcs()
        assert (arc.source, arc.input) == (again.start, "@P.X.a@")


def test_one_section_of_lt_print_has_epsilons_too(tmp_path):
    text = "0\t1\ta\ta\t0.000000\t\n1\t2\tε\t<n>\t0.000000\t\n2\t0.000000\n"
    assert read(tmp_path, text).lookup("a") == [("a<n>", 0.0)]
