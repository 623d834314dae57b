"""A kill or a full disk in the middle of any writer leaves the old file whole."""

import errno
import json
import os
import signal
import subprocess
import sys
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import pytest

import wfst
from tests.formats import kinds
from tests.oracles import GRAMMARS
from wfst import speech
from wfst.cli.app import build_app

resource = pytest.importorskip("resource")

ROOM = 8  # Bytes.


def writing(make):
    return lambda path: wfst.write(make(), path)


def saving(draw):
    """Graphviz has temporary files of its own, so it runs only for the first, whole write."""

    @cache
    def picture():
        found = draw()
        found._rendered, found._page = cache(found._rendered), found._page and cache(found._page)
        return found

    return lambda path: picture().save(path)


def checkpoint(path):
    kinds.resumed(path, 2 + path.exists())


def table(path):
    command = ["decode", GRAMMARS / "time-flies.hmm", "--text", "time flies", "--trellis", path]
    with redirect_stdout(None):
        build_app("decode")(list(map(str, command)), standalone_mode=False)


WRITERS = {
    **{f"m.{end}": writing(kinds.machine) for end in ("wfst", "wfst.gz", "fst")},
    "m.att": writing(kinds.numbered_machine),
    "m.hmm": writing(kinds.hmm),
    "m.arpa": writing(kinds.ngram),
    "m.slf": writing(lambda: wfst.acceptor("ab")),
    "timed.slf": lambda path: speech.write_slf(wfst.acceptor("ab"), path, frame_rate=50),
    "m.syms": writing(lambda: wfst.Symbols("abc")),
    "task.wfst": writing(kinds.speller),
    "checkpoint.wfst": checkpoint,
    "m.dot": saving(lambda: kinds.machine().draw()),
    "m.svg": saving(lambda: kinds.machine().draw()),
    "m.png": saving(lambda: kinds.machine().draw()),
    "trellis.html": saving(lambda: kinds.hmm().trellis("HT").draw()),
    "trellis.txt": table,
}


def interrupted(write, path, disposition):
    """Write in a child whose files cannot grow. The system then kills it, or reports an error."""
    if child := os.fork():
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    status = 0
    try:
        signal.signal(signal.SIGXFSZ, disposition)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (ROOM, ROOM))
        write(path)
    except OSError as error:
        status = error.errno if error.filename == str(path) else 1
    finally:
        os._exit(status)


def try_each(folder):
    for name, write in WRITERS.items():
        (path := folder / name / name).parent.mkdir()
        write(path)
        old, found = path.read_bytes(), {}
        for event, disposition in ("full", signal.SIG_IGN), ("killed", signal.SIG_DFL):
            status = interrupted(write, path, disposition)
            others = [other.stat().st_size for other in path.parent.iterdir() if other != path]
            found[event] = status, path.read_bytes() == old, others
        yield name, found


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """A fresh interpreter does the forking, since this one may have threads."""
    done = subprocess.run(
        [sys.executable, "-B", "-m", "tests.formats.test_saving", tmp_path_factory.mktemp("saves")],
        cwd=GRAMMARS.parent,
        env=os.environ | {"WFST_JIT": "never"},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_names_the_file_keeps_it_whole_and_leaves_nothing(outcomes, name):
    assert outcomes[name]["full"] == [errno.EFBIG, True, []]


@pytest.mark.parametrize("name", WRITERS)
def test_a_kill_in_mid_write_keeps_the_old_file_whole(outcomes, name):
    assert outcomes[name]["killed"] == [-signal.SIGXFSZ, True, [ROOM]]


def test_a_replaced_file_keeps_its_mode_and_its_links(tmp_path):
    (tmp_path / "m.wfst").touch(0o600)
    (tmp_path / "link.wfst").symlink_to("m.wfst")
    wfst.write(kinds.machine(), tmp_path / "link.wfst")
    assert wfst.read(tmp_path / "m.wfst").arcs() == kinds.machine().arcs()
    assert (tmp_path / "m.wfst").stat().st_mode & 0o777 == 0o600


if __name__ == "__main__":
    print(json.dumps(dict(try_each(Path(sys.argv[1])))))
