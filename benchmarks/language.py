"""N-gram models against KenLM and NLTK, spelling against SymSpell, and alignment against NLTK."""

import gzip
import math
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np

import wfst
from benchmarks.harness import agree, data, medians, peak_of_command, ratio, seconds, table

# A whole process that reads the file in its argument, and prints its peak in kilobytes.
_READ = """import sys, {0}
{0}.{1}(sys.argv[1])
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))
"""


def ewt_words(part: str) -> list[list[str]]:
    """Return the sentences of one part of the English Web Treebank."""
    corpus = wfst.read_tagged(data(f"ud-english-ewt/en_ewt-ud-{part}.conllu.gz"))
    return [[word for word, _ in sentence] for sentence in corpus]


def read_with_kenlm(path: str) -> object:
    import kenlm

    quiet = kenlm.Config()
    quiet.show_progress, quiet.arpa_complain = False, kenlm.ARPALoadComplain.NONE
    return kenlm.Model(path, quiet)


def ngram() -> None:
    from nltk.lm import KneserNeyInterpolated
    from nltk.lm.preprocessing import padded_everygram_pipeline

    train = ewt_words("train")
    lines = [" ".join(s) for s in ewt_words("dev") + ewt_words("test") if "".join(s).isascii()]

    def rows() -> Iterator[list[object]]:
        times = medians(
            partial(wfst.NGram.train, train),
            lambda: KneserNeyInterpolated(3).fit(*padded_everygram_pipeline(3, train)),
            rounds=3,
        )
        yield ["train, order 3", "NLTK", *(f"{1e3 * t:,.1f}" for t in times), ratio(*times, 20)]
        for order in (3, 5):
            with tempfile.TemporaryDirectory() as folder:
                path = f"{folder}/lm.arpa"
                wfst.write(wfst.NGram.train(train, order=order), path)
                readers = partial(wfst.read, path), partial(read_with_kenlm, path)
                (model, peer), reading = (read() for read in readers), medians(*readers, rounds=3)
            jobs = (
                partial(model.score_batch, wfst.Words(lines), workers=1),
                lambda peer=peer: list(map(peer.score, lines)),
            )
            agree("the scores", np.allclose(jobs[0]() / math.log(10), jobs[1](), rtol=1e-5))
            for job, times, target in (
                ("score", medians(*jobs, rounds=21), 1),
                ("read", reading, 1),
            ):
                each = (f"{1e3 * t:,.1f}" for t in times)
                yield [f"{job}, order {order}", "KenLM", *each, ratio(*times, target)]

    title = f"Kneser-Ney on EWT; scoring is of {sum(len(x.split()) for x in lines):,} words of text"
    table(title, ("job", "peer", "wfst ms", "peer ms", "ratio"), rows())


def _reordered(path: Path, name: str, reorder: Callable[[list[str]], None]) -> Path:
    """Return a copy of an ARPA file in which `reorder` has moved the lines of each section."""
    counts, *sections, end = path.read_text("utf-8").split("\n\n")
    for i, section in enumerate(sections):
        heading, *lines = section.split("\n")
        reorder(lines)
        sections[i] = "\n".join([heading, *lines])
    path.with_name(name).write_text("\n\n".join([counts, *sections, end]), "utf-8")
    return path.with_name(name)


def _arpa_files(folder: Path, lines: list[str]) -> Iterator[tuple[str, Path]]:
    path, zipped = folder / "lm.arpa", data("librispeech/en-us.arpa.gz")
    yield "en-us, gzipped", zipped
    path.write_bytes(gzip.decompress(zipped.read_bytes()))
    yield "en-us", path
    for order in 3, 5:
        wfst.write(wfst.NGram.train(wfst.Words(lines), order=order), path)
        yield f"books, order {order}", path
    by_suffix = partial(list.sort, key=lambda line: line.split("\t")[1].split()[::-1])
    yield "the same, sorted by suffix", _reordered(path, "other.arpa", by_suffix)
    yield "the same, shuffled", _reordered(path, "other.arpa", np.random.default_rng(0).shuffle)


def arpa() -> None:
    lines = gzip.decompress(data("librispeech/books.txt.gz").read_bytes()).decode().splitlines()

    def row(name: str, path: str) -> list[object]:
        readers, peaks = (partial(wfst.read, path), partial(read_with_kenlm, path)), {}
        model, peer = (read() for read in readers)
        words = set(model.vocabulary)
        known = [line for line in lines[::100] if words.issuperset(line.split())]
        scores = model.score_batch(wfst.Words(known)) / math.log(10)
        agree("the scores", np.allclose(scores, list(map(peer.score, known)), rtol=1e-5))

        def process(*call: str) -> None:
            command = sys.executable, "-c", _READ.format(*call), path
            peaks[call] = int(subprocess.check_output(command, stderr=subprocess.DEVNULL)) // 1000

        processes = partial(process, "wfst", "read"), partial(process, "kenlm", "Model")
        cells: list[object] = [name, f"{sum(model.num_ngrams):,}"]
        for times in medians(*readers, rounds=3), medians(*processes, rounds=3):
            cells += f"{times[0]:.2f} / {times[1]:.2f}", ratio(*times, 1)
        return [*cells, " / ".join(map(str, peaks.values())), f"{_bytes_each(path):.1f}"]

    columns = "file", "n-grams", "call, s", "ratio", "whole process, s", "ratio", "peak MB"
    with tempfile.TemporaryDirectory() as folder:
        rows = (row(name, str(path)) for name, path in _arpa_files(Path(folder), lines))
        table("Reading ARPA files: wfst / KenLM", (*columns, "bytes an n-gram"), rows)


def _bytes_each(path: str) -> float:
    """Return the bytes that an n-gram takes once the model has been read and used."""
    wfst.read(path).score_batch([["the"]] * 30_000)  # This imports and loads all that is needed.
    tracemalloc.start()
    model = wfst.read(path)
    model.score(["the", "end"])
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / sum(model.num_ngrams)


def memory() -> None:
    """The large text draws each word from Zipf's law by itself, so few n-grams repeat."""
    with tempfile.TemporaryDirectory() as folder:
        rows = []
        for order in (3, 5):
            model = wfst.NGram.train(ewt_words("train"), order=order)
            wfst.write(model, path := f"{folder}/lm.arpa")
            rows.append([order, f"{sum(model.num_ngrams):,}", f"{_bytes_each(path):.1f}"])
        table("A model of EWT, read and used", ("order", "n-grams", "bytes each"), rows)

        chances = 1 / np.arange(1, 200_001)
        words = np.random.default_rng(0).choice(
            len(chances), (500_000, 20), p=chances / chances.sum()
        )
        text, output = Path(folder, "text"), f"{folder}/lm.wfst"
        np.savetxt(text, words, "w%d")
        del words
        took, peak = peak_of_command("lm", "train", text, "-o", output)
        row = [f"{sum(wfst.read(output).num_ngrams):,}", f"{took:.1f}", peak]
        table("wfst lm train on 10 million words", ("n-grams", "seconds", "peak MB"), [row])


def spelling_data() -> tuple[dict[str, int], list[tuple[str, str]], list[tuple[str, str]]]:
    """Return symspellpy's counts, and codespell's pairs: those for training, and all.

    Every 20th pair is for testing, and no training pair has the correct form of one of those.
    """
    text = (files("symspellpy") / "frequency_dictionary_en_82_765.txt").read_text("utf-8-sig")
    counts = {word: int(count) for word, count in map(str.split, text.splitlines())}
    lines = (files("codespell_lib") / "data" / "dictionary.txt").read_text("utf-8").splitlines()
    pairs = [tuple(line.split("->")) for line in lines]
    pairs = [(a, b) for a, b in pairs if b in counts and a.isalpha() and a not in counts]
    held = {right for _, right in pairs[::20]}
    return counts, [pair for pair in pairs if pair[1] not in held], pairs


def spelling() -> None:
    from nltk import edit_distance
    from symspellpy import SymSpell, Verbosity

    counts, train, pairs = spelling_data()
    test, held = pairs[::20], {right for _, right in pairs[::20]}
    far = [p for p in pairs if p[1] in held and edit_distance(*p, transpositions=True) >= 3]

    def symspell(distance: int) -> partial:
        peer = SymSpell(distance, count_threshold=1)
        for word, count in counts.items():
            peer.create_dictionary_entry(word, count)
        best = partial(peer.lookup, verbosity=Verbosity.TOP, include_unknown=True)
        return partial(lambda words: [best(word)[0].term for word in words])

    def rows() -> Iterator[list[object]]:
        for name, make in (
            (
                "wfst, learned channel",
                lambda: partial(
                    wfst.Speller.train(counts, train, workers=1).correct_batch, workers=1
                ),
            ),
            (
                "wfst, default channel",
                lambda: partial(wfst.Speller.train(counts).correct_batch, workers=1),
            ),
            ("SymSpell, distance 2", partial(symspell, 2)),
            ("SymSpell, distance 4", partial(symspell, 4)),
        ):
            made = []
            took = seconds(lambda made=made, make=make: made.append(make()) or made[0](["teh"]))
            shares = [
                np.mean(
                    [a == b for a, (_, b) in zip(made[0]([a for a, _ in some]), some, strict=True)]
                )
                for some in (test, far)
            ]
            speed = len(test) / medians(partial(made[0], [a for a, _ in test]), rounds=1)[0]
            yield [name, *(f"{share:.1%}" for share in shares), f"{speed:,.0f}", f"{took:.0f}"]

    title = f"Spelling with {len(counts):,} words, trained on {len(train):,} pairs"
    columns = f"{len(test):,} test pairs", f"{len(far):,} of 3 or more edits", "words/s", "set-up s"
    table(title, ("", *columns), rows())


def alignment() -> None:
    """NLTK's Model 2 makes two iterations of Model 1 for each of its own, so we do too."""
    from nltk.translate import AlignedSent, IBMModel2

    lines = data("pud/en-de.txt").read_text("utf-8").lower().splitlines()
    pairs = [tuple(side.split() for side in line.split(" ||| ")) for line in lines]

    def ours() -> object:
        aligner = wfst.Aligner.train(pairs, iterations=5, model1_iterations=10, workers=1)
        return aligner.align_batch(pairs, workers=1)

    theirs = sum(
        seconds(partial(IBMModel2, [AlignedSent(*pair[::step]) for pair in pairs], 5))
        for step in (1, -1)
    )
    (took,) = medians(ours, rounds=3)
    title = "Training and aligning 1,000 pairs in both directions; seconds"
    table(
        title,
        ("wfst", "NLTK", "ratio"),
        [[f"{took:.2f}", f"{theirs:.1f}", ratio(took, theirs, 20)]],
    )
