"""Builds and runs one normaliser that was written for Pynini, with Pynini or with our layer.

A process of its own: it reads a job as JSON on standard input, and writes what it measured.
"""

import builtins
import importlib
import json
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

WETEXT_LANGUAGES = {"zh": "chinese", "en": "english", "ja": "japanese"}
# What the programs import besides Pynini. Their own modules build grammars as they are imported.
LIBRARIES = {"importlib_resources", "inflect", "joblib", "regex", "sacremoses", "tqdm"}


@contextmanager
def timing_libraries() -> Iterator[list[float]]:
    """Collect the times of the imports of `LIBRARIES`, some of which come during the build."""
    times: list[float] = []
    plain = builtins.__import__

    def timed(name: str, *arguments: Any, **options: Any) -> Any:
        if name.partition(".")[0] not in LIBRARIES:
            return plain(name, *arguments, **options)
        builtins.__import__, began = plain, time.process_time()
        try:
            return plain(name, *arguments, **options)
        finally:
            times.append(time.process_time() - began)
            builtins.__import__ = timed

    builtins.__import__ = timed
    try:
        yield times
    finally:
        builtins.__import__ = plain


def built(program: str, cache: str | None) -> Callable[[str], Any]:
    """Import a program such as "nemo de itn", and build its normaliser."""
    package, language, task = program.split()
    if package == "wetext":
        name = "normalizer" if task == "tn" else "inverse_normalizer"
        module = importlib.import_module(f"{task}.{WETEXT_LANGUAGES[language]}.{name}")
        kind = module.Normalizer if task == "tn" else module.InverseNormalizer
        return kind(cache_dir=cache).normalize
    options = {"lang": language, "cache_dir": cache}
    if task == "itn":
        from nemo_text_processing.inverse_text_normalization.inverse_normalize import (
            InverseNormalizer,
        )

        return InverseNormalizer(**options).normalize
    from nemo_text_processing.text_normalization.normalize import Normalizer

    return Normalizer("cased", deterministic=task == "tn", **options).normalize


def attempt(normalize: Callable[[str], Any], sentence: str) -> Any:
    try:
        return normalize(sentence)
    except Exception as error:  # Both must fail alike.
        return f"raises {type(error).__name__}"


def searches(normalize: Callable[[str], Any], sentence: str) -> list[tuple[Any, str]]:
    """Return each lattice that the program searches for `sentence`, and its best output."""
    import pynini

    found, search = [], pynini.shortestpath

    def recording(lattice: Any, **options: Any) -> Any:
        best = search(lattice, **options)
        found.append((lattice, best.string()))
        return best

    users = [pynini, *filter(None, [sys.modules.get("tn.processor")])]
    for module in users:
        module.shortestpath = recording
    attempt(normalize, sentence)
    for module in users:
        module.shortestpath = search
    return found


def is_tie(own: list[tuple[Any, str]], rivals: list[str]) -> bool:
    """Say whether the first output of `rivals` that differs costs just what our own does."""
    import pynini

    def cost(lattice: Any) -> float:
        best = pynini.shortestpath(lattice)
        return float(best.paths().weight()) if best.num_states() else float("inf")

    for (lattice, output), rival in zip(own, rivals, strict=False):
        if output != rival:
            least = cost(lattice)
            # Pynini's costs have 24 bits, and each `optimize` rounds them.
            return cost(lattice @ pynini.escape(rival)) - least <= 1e-5 + 1e-6 * abs(least)
    return False


def main() -> None:
    job = json.load(sys.stdin)
    report = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # The programs print.
    began = time.process_time()
    if job["engine"] == "wfst":
        sys.modules["_pynini"] = sys.modules["_pywrapfst"] = None
        import wfst.compat

        wfst.compat.install("pynini")
    with timing_libraries() as imports:
        normalize = built(job["program"], job["cache"])
        outputs = [attempt(normalize, job["sentences"][0])]  # Nothing is left to be built later.
    build = time.process_time() - began - sum(imports)
    result = {"import": sum(imports), "build": build, "runs": []}
    for _ in range(job["rounds"]):
        began = time.process_time()
        outputs = [attempt(normalize, sentence) for sentence in job["sentences"]]
        result["runs"].append(time.process_time() - began)
    if (status := Path("/proc/self/status")).exists():  # getrusage counts the parent's peak too.
        result["peak"] = int(status.read_text().partition("VmHWM:")[2].split()[0]) // 1000
    result["outputs"] = outputs
    if rival := job.get("rival"):
        rows = zip(job["sentences"], outputs, rival["outputs"], rival["searches"], strict=True)
        result["differences"] = [
            (sentence, own, other, is_tie(searches(normalize, sentence), steps))
            for sentence, own, other, steps in rows
            if own != other
        ]
    elif job["engine"] == "wfst":
        result["searches"] = [[out for _, out in searches(normalize, s)] for s in job["sentences"]]
    with report:
        json.dump(result, report)


if __name__ == "__main__":
    main()
