"""The three CTC decoders behind one call. As a program, it measures one in a process of its own.

Each imports its library only when it is made, so that a process holds nothing of the others.
"""

import logging
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from benchmarks import librispeech

Decode: TypeAlias = Callable[[np.ndarray, Sequence[str] | None], list[str]]  # Scores and hotwords.


def our_decoder(path: Path) -> Any:
    """Return a `CtcDecoder` with default settings, from an ARPA file or as it was saved."""
    import wfst
    from wfst import speech

    return (
        wfst.read(path) if path.suffix == ".wfst" else speech.CtcDecoder(librispeech.tokens(), path)
    )


def ours(path: Path) -> Decode:
    decoder = our_decoder(path)
    return lambda scores, hotwords: decoder.decode(scores, hotwords=hotwords).words


def pyctcdecode(arpa: Path, beam: int = 100) -> Decode:
    """Its default weights. The default `beam` is its own too."""
    logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
    from pyctcdecode import build_ctcdecoder

    decoder = build_ctcdecoder([token.lower() for token in librispeech.tokens()], str(arpa))
    return lambda scores, hotwords: decoder.decode(scores, beam, hotwords=hotwords).split()


def flashlight(arpa: Path, threshold: float = 50.0, tokens_a_frame: int = 32) -> Decode:
    """Its decoder with a lexicon, by default pruned as in torchaudio. It has no hotwords."""
    from flashlight.lib.text import decoder as fl
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    column_of = {token.lower(): i for i, token in enumerate(librispeech.tokens())}
    words, bar = librispeech.spellable_words(arpa), column_of["|"]
    model = KenLM(str(arpa), Dictionary([*words, "<unk>"]))
    trie, start = fl.Trie(len(column_of), bar), model.start(False)
    for i, word in enumerate(words):
        trie.insert([*map(column_of.get, word), bar], i, model.score(start, i)[1])
    trie.smear(fl.SmearingMode.MAX)
    options = fl.LexiconDecoderOptions(
        beam_size=50,
        beam_size_token=tokens_a_frame,
        beam_threshold=threshold,
        lm_weight=1.15,  # Its scores are to base 10, so this is pyctcdecode's 0.5.
        word_score=0.0,
        unk_score=-np.inf,
        sil_score=0.0,
        log_add=False,
        criterion_type=fl.CriterionType.CTC,
    )
    decoder = fl.LexiconDecoder(
        options, trie, model, bar, column_of["<pad>"], len(words), [], False
    )

    def decode(scores: np.ndarray, _: Sequence[str] | None) -> list[str]:
        best = decoder.decode(scores.ctypes.data, *scores.shape)[0]
        return [words[i] for i in best.words if i >= 0]

    return decode


DECODERS: dict[str, Callable[[Path], Decode]] = {
    "wfst": ours,
    "pyctcdecode": pyctcdecode,
    "flashlight": flashlight,
    # Pruned as far as they can be on this very data, for at most 0.1 point of mean word error rate.
    "pyctcdecode, narrow": partial(pyctcdecode, beam=20),
    "flashlight, narrow": partial(flashlight, threshold=12.0, tokens_a_frame=5),
}


def main(name: str, path: str) -> None:
    """Print the seconds to the first result, imports included, and the peak kB after the last."""
    first, *others = librispeech.scores("clean")
    began = time.perf_counter()
    decode = DECODERS[name](Path(path))
    decode(first, None)
    took = time.perf_counter() - began
    for scores in others:
        decode(scores, None)
    status = Path("/proc/self/status").read_text().splitlines()
    print(took, next(line.split()[1] for line in status if line.startswith("VmHWM")))


if __name__ == "__main__":
    main(*sys.argv[1:])
