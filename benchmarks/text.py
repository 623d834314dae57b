"""`apply` on the compiled grammars of wetext and NeMo, against Pynini."""

import os
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import wfst
from benchmarks.harness import SkippedError, agree, data, peak_megabytes, ratio, table


def _cpu_seconds(job: Callable[[], object]) -> float:
    began = time.thread_time()
    job()
    return time.thread_time() - began


def _grammars(folder: str) -> Iterator[tuple[str, Path, Path, str]]:
    """Yield a name, a tagger's file, a verbalizer's, and the name of a file of sentences."""
    if (wetext := find_spec("wetext")) is None or wetext.origin is None:
        raise SkippedError("wetext is not installed")
    for language in "zh", "en":
        files = Path(wetext.origin).parent / "fsts" / language / "tn"
        name = f"wetext-{language}-tn"
        yield name, files / "tagger.fst", files / "verbalizer.fst", name
    if find_spec("nemo_text_processing") is not None:
        from nemo_text_processing.text_normalization.normalize import Normalizer

        # A build takes minutes, so NEMO_CACHE may name a folder that keeps it.
        normalizer = Normalizer("cased", lang="en", cache_dir=os.environ.get("NEMO_CACHE"))
        paths = Path(folder, "tagger.fst"), Path(folder, "verbalizer.fst")
        for grammar, path in zip((normalizer.tagger, normalizer.verbalizer), paths, strict=True):
            grammar.fst.write(str(path))
        yield "nemo-en-tn", *paths, "nemo-en-tn"


def _compare(name: str, path: Path, texts: list[str]) -> tuple[list[object], list[str]]:
    """Return a row of the table, and the outputs for those of `texts` that have one."""
    import pynini

    grammar = pynini.Fst.read(str(path)).arcsort("ilabel")
    lattices = [pynini.escape(text) @ grammar for text in texts]
    machine = wfst.read(path)
    found = machine.apply_batch(texts)
    agree("what has a path", [x is None for x in found] == [not x.num_states() for x in lattices])
    kept = [i for i, output in enumerate(found) if output is not None]
    ties = 0
    for i in kept:
        if pynini.shortestpath(lattices[i]).string() != found[i]:
            own = lattices[i] @ pynini.escape(found[i])
            best, cost = (
                float(pynini.shortestpath(x).paths().weight()) for x in (lattices[i], own)
            )
            agree(f"the output for {texts[i]!r}", abs(cost - best) < 1e-3)
            ties += 1
    texts = [texts[i] for i in kept]
    jobs = (
        lambda: [pynini.shortestpath(pynini.escape(text) @ grammar).string() for text in texts],
        lambda: [machine.apply(text) for text in texts],
        lambda: machine.apply_batch(texts, workers=1),
    )
    rounds = [list(map(_cpu_seconds, jobs)) for _ in range(5)]
    theirs, one, batch = (1e6 * min(column) / len(texts) for column in zip(*rounds, strict=True))
    set_up = _cpu_seconds(lambda: wfst.read(path).apply(texts[0]))
    peak = peak_megabytes(lambda: wfst.read(path).apply_batch(texts, workers=1))
    times = [f"{theirs:,.0f}", f"{one:.0f}", ratio(one, theirs, 3), f"{batch:.0f}"]
    row = [name, len(texts), ties, *times, ratio(batch, theirs, 6), f"{set_up:.2f}", f"{peak:.0f}"]
    return row, [str(found[i]) for i in kept]


def _rows() -> Iterator[list[object]]:
    with TemporaryDirectory() as folder:
        for name, tagger, verbalizer, sentences in _grammars(folder):
            texts = data(f"normalization/{sentences}.txt").read_text("utf-8").splitlines()
            row, tagged = _compare(f"{name} tagger", tagger, texts[:: 1 + len(texts) // 200])
            yield row
            yield _compare(f"{name} verbalizer", verbalizer, tagged)[0]


def apply() -> None:
    """Each tagger reads real sentences, and each verbalizer reads what its tagger wrote."""
    columns = "grammar", "texts", "ties", "Pynini", "apply", "ratio", "apply_batch", "ratio"
    table("Microseconds for a text", (*columns, "set-up, s", "peak MB"), _rows())
