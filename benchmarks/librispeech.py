"""Real CTC scores: wav2vec2 on 50 utterances of LibriSpeech, with their texts and two models."""

import gzip
import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.harness import data

CONDITIONS = "clean", "noisy"
MODELS = "books", "en-us"
_FOLDER = tempfile.TemporaryDirectory()


def tokens() -> list[str]:
    """Return the token of each column: the blank, three other special tokens, | and capitals."""
    ids = json.loads(data("librispeech/vocab.json").read_text())
    return sorted(ids, key=ids.get)


def scores(condition: str) -> list[np.ndarray]:
    with np.load(data(f"librispeech/{condition}.npz")) as arrays:
        return [np.ascontiguousarray(arrays[key], np.float32) for key in _table("transcripts")]


def transcripts() -> list[list[str]]:
    return list(_table("transcripts").values())


def hotwords() -> list[list[str]]:
    """Return each utterance's rare words, among 100 that are not spoken."""
    lists = _table("hotwords")
    return [lists[key] for key in _table("transcripts")]


def _table(name: str) -> dict[str, list[str]]:
    rows = map(str.split, data(f"librispeech/{name}.tsv").read_text().splitlines())
    return {key: words for key, *words in rows}


@cache
def arpa_file(model: str) -> Path:
    """Return a trigram model as plain text, which every decoder reads fastest."""
    import wfst

    path = Path(_FOLDER.name, f"{model}.arpa")
    if model == "books":
        wfst.write(wfst.NGram.train(wfst.Corpus(data("librispeech/books.txt.gz")), order=3), path)
    else:
        with gzip.open(data(f"librispeech/{model}.arpa.gz")) as packed, path.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    return path


def spellable_words(arpa: Path) -> list[str]:
    """Return the words of an ARPA file that the tokens can spell."""
    letters, words = {token.lower() for token in tokens() if token != "|"}, []
    with open(arpa, encoding="utf-8") as lines:
        for line in lines:
            if line.startswith("\\2-grams:"):
                break
            if len(fields := line.split("\t")) > 1 and letters.issuperset(fields[1].strip()):
                words.append(fields[1].strip())
    return words
