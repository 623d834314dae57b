"""Drawing without pygraphviz, and without room for its temporary files."""

import os
import shutil
import subprocess
import sys

import pytest

import wfst
from tests.drawing.reading import texts
from tests.oracles import GRAMMARS

needs_dot = pytest.mark.skipif(shutil.which("dot") is None, reason="the program dot is absent")


def pictures():
    coins = wfst.read(GRAMMARS / "two-coins.att")
    cascade = wfst.Cascade(wfst.cross("é", "<b>"), wfst.cross("<b>", "c").closure())
    trained = wfst.train(coins, ["HT"], iterations=2)
    return coins.draw(), cascade.draw(), coins.trellis("HT").draw(), trained.draw()


@needs_dot
def test_the_dot_program_shows_the_same_text_as_pygraphviz(monkeypatch, tmp_path):
    pytest.importorskip("pygraphviz")
    wanted = [sorted(texts(picture)) for picture in pictures()]
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    assert [sorted(texts(picture)) for picture in pictures()] == wanted
    for suffix, magic in ("png", b"\x89PNG"), ("pdf", b"%PDF"), ("html", b"<!"):
        pictures()[2].save(tmp_path / f"p.{suffix}")
        assert (tmp_path / f"p.{suffix}").read_bytes().startswith(magic)


def test_with_no_graphviz_at_all_the_error_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    monkeypatch.setenv("PATH", "")
    for picture in pictures():
        with pytest.raises(wfst.WfstError, match=r"install pygraphviz .* program dot"):
            picture.save(tmp_path / "p.svg")
        picture.save(tmp_path / "p.dot")
    assert [path.name for path in tmp_path.iterdir()] == ["p.dot"]


@pytest.mark.skipif(os.name != "posix", reason="the program is a shell script")
def test_a_dot_program_that_fails_is_quoted(monkeypatch, tmp_path):
    (tmp_path / "dot").write_text("#!/bin/sh\necho 'no such format' >&2; exit 1\n")
    (tmp_path / "dot").chmod(0o755)
    monkeypatch.setitem(sys.modules, "pygraphviz", None)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(wfst.WfstError, match=r"as \.png \(no such format\)"):
        wfst.acceptor("a").draw(tmp_path / "p.png")


SHORT_OF_ROOM = """
import resource, wfst
draw = wfst.Cascade(wfst.acceptor("abcdefgh"), wfst.acceptor("a").closure()).draw
whole, outcomes = draw().svg, set()
for room in range(500, 12_000, 250):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        outcomes.add("whole" if draw().svg == whole else "wrong")
    except OSError as error:
        outcomes.add("refused" if "TMPDIR" in str(error) else "unexplained")
print(*sorted(outcomes))
"""


def test_short_of_temporary_room_a_picture_is_whole_or_refused():
    pytest.importorskip("resource"), pytest.importorskip("pygraphviz")
    printed = subprocess.check_output([sys.executable, "-B", "-c", SHORT_OF_ROOM], text=True)
    assert printed == "refused whole\n"
