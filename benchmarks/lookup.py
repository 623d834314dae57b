"""All the analyses of words, beside foma's `flookup`, on the analysers that Debian ships."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import wfst
from benchmarks.harness import DATA, SkippedError, agree, ratio, table

APERTIUM = Path("/usr/share/apertium/apertium-eng-spa")
VOIKKO = Path("/usr/lib/voikko/5/mor-standard/mor.vfst")
FIRST_LOOKUP = """
import sys, time, wfst
began = time.perf_counter()
wfst.read(sys.argv[1]).invert().lookup(sys.argv[2])
print(time.perf_counter() - began)
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""


def _apertium(name: str) -> str:
    """Return one of Apertium's analysers, with all its sections, as AT&T text for foma."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "m.att")
        path.write_bytes(
            subprocess.check_output(["lt-print", "-H", APERTIUM / f"{name}.automorf.bin"])
        )
        machine = wfst.read(path)
    numbers = {state: i for i, state in enumerate(dict.fromkeys([machine.start, *machine.states]))}
    arcs = sorted(
        (numbers[arc.source], numbers[arc.target], arc.input or "@0@", arc.output or "@0@")
        for arc in machine.arcs()
    )
    rows = [*arcs, *([numbers[state]] for state in machine.final_costs)]
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def _voikko() -> str:
    """Return Voikko's Finnish analyser as AT&T text. A state is a run of 8-byte cells."""
    data = VOIKKO.read_bytes()
    *names, rest = data[18:].split(b"\0", int.from_bytes(data[16:18], "little"))
    symbols, begin = ["@0@", *(name.decode() for name in names[1:])], len(data) - len(rest)
    cells = np.frombuffer(data, "<u2,<u2,<u4", offset=begin + -begin % 8).tolist()
    heads, numbers, arcs, finals = [0], {0: 0}, [], []
    for source, head in enumerate(heads):
        own = cells[head : head + 1 + (cells[head][2] >> 24)]
        if len(own) == 256:  # The second cell holds the true count.
            own = [own[0], *cells[head + 2 : head + 2 + (own[1][0] | own[1][1] << 16)]]
        for read, written, packed in own:
            if read == 0xFFFF:
                finals.append(f"{source}\n")
                continue
            if (target := numbers.setdefault(packed & 0xFFFFFF, len(heads))) == len(heads):
                heads.append(packed & 0xFFFFFF)
            arcs.append(f"{source}\t{target}\t{symbols[read]}\t{symbols[written]}\n")
    return "".join(arcs + finals)


def _least_cpu_seconds(*jobs: Callable[[], object]) -> list[float]:
    """Run the jobs in turn, 9 times. Returns each one's least CPU time, with its children's."""
    import resource  # Windows has neither this nor flookup.

    def now() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    def seconds(job: Callable[[], object]) -> float:
        began = now()
        job()
        return now() - began

    return np.min([list(map(seconds, jobs)) for _ in range(9)], axis=0).tolist()


def _compare(name: str, text: str, folder: Path, words: list[str] | None = None) -> list[object]:
    """Time `words`, or else distinct ones that foma draws from the analyser."""
    (folder / "m.att").write_text(text)
    path = str(folder / "m.foma")
    script = f"read att {folder}/m.att", "invert net", f"save stack {path}", "random-lower 3000"
    options = [part for command in script for part in ("-e", command)]
    printed = subprocess.check_output(["foma", *options, "-s"], text=True).splitlines()
    if words is None:
        drawn = (line.split("] ", 1)[1] for line in printed if line.startswith("["))
        words = [word for word in drawn if 0 < len(word) <= 30]  # A compound may never end.
        words = list(dict.fromkeys(words + [word[::-1] for word in words[::10]]))
    turns = 1 + 20_000 // len(words)
    lines, model = "".join(word + "\n" for word in words).encode(), wfst.read(path).invert()

    def flookup(given: bytes = lines) -> bytes:
        return subprocess.check_output(["flookup", "-x", path], input=given)

    theirs = [set(part.split("\n")) - {"+?"} for part in flookup().decode().split("\n\n")[:-1]]
    agree(name, [{text for text, _ in found} for found in model.lookup_batch(words)] == theirs)
    batch, single, whole, loading = _least_cpu_seconds(
        lambda: [len(model.lookup_batch(words, workers=1)) for _ in range(turns)],
        lambda: list(map(model.lookup, words)),
        lambda: flookup(lines * turns),
        lambda: flookup(b""),
    )
    first = subprocess.check_output([sys.executable, "-c", FIRST_LOOKUP, path, words[0]]).split()
    return [
        name,
        f"{model.num_arcs:,}",
        f"{turns * len(words) / batch:,.0f}",
        f"{turns * len(words) / (whole - loading):,.0f}",
        ratio(batch, whole - loading, 1),
        f"{1e6 * single / len(words):.0f}",
        f"{float(first[0]):.2f}",
        int(first[1]) // 1000,
    ]


def analysers() -> None:
    if not (APERTIUM.exists() and shutil.which("lt-print") and shutil.which("flookup")):
        raise SkippedError("foma, lttoolbox or apertium-eng-spa is not installed")

    def rows(folder: Path) -> Iterator[list[object]]:
        english = _apertium("eng-spa")
        if (corpus := DATA / "pud" / "en-de.txt").exists():
            sentences = (line.split("|||")[0] for line in corpus.read_text().lower().splitlines())
            yield _compare("Apertium, English text", english, folder, " ".join(sentences).split())
        yield _compare("Apertium, English", english, folder)
        yield _compare("Apertium, Spanish", _apertium("spa-eng"), folder)
        if VOIKKO.exists():
            yield _compare("Voikko, Finnish, with flags", _voikko(), folder)

    columns = "analyser", "arcs", "words/s", "flookup", "ratio", "µs a call", "ready, s", "MB"
    with tempfile.TemporaryDirectory() as folder:
        table("All the analyses of words", columns, rows(Path(folder)))
