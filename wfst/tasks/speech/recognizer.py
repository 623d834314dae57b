"""A whole speech recognizer: MFCC features, monophone GMM-HMMs, a lexicon and a grammar."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, WfstError, at_item, locate, message_of, require, warn
from wfst.core.messages import Message, listing
from wfst.core.options import check_count, check_flag
from wfst.core.progress import Progress
from wfst.core.threads import check_workers
from wfst.models.gaussian.emissions import GaussianMixtures
from wfst.tasks.base import Task
from wfst.tasks.speech import acoustic_model
from wfst.tasks.speech.arguments import as_list, as_transcript
from wfst.tasks.speech.audio import (
    FRAMES_PER_SECOND,
    MIN_SAMPLE_RATE,
    Audio,
    Recording,
    as_audio,
    mfcc,
    raw_cepstra,
)
from wfst.tasks.speech.decoder import Decoder
from wfst.tasks.speech.forced_alignment import Alignment
from wfst.tasks.speech.graphs import DecodingGraph, Grammar
from wfst.tasks.speech.hypothesis import Hypothesis
from wfst.tasks.speech.lexicon import Lexicon
from wfst.tasks.speech.topologies import hmm_topology
from wfst.tasks.speech.word_forms import composed
from wfst.training.examples import Example

SILENCE = "SIL"
_MAX_DEFAULT_RATE = 16_000
_SHORT_SECONDS = 2.0  # Shorter recordings are also concatenated, to imitate connected speech.
_RECORDINGS_TO_CONCATENATE = 4
_DECODER_OPTIONS: dict[str, Any] = {"acoustic_scale": 0.1, "word_penalty": 1.0, "beam": 24.0}


class _Utterance(NamedTuple):
    audio: Audio
    words: list[str]


class Recognizer(Task):
    """A speech recognizer: an acoustic model of monophone GMM-HMMs, with its lexicon.

    Make one with `Recognizer.train` or `wfst.read`. Its default grammar is a loop over the words
    of its training transcripts.

    Attributes
    ----------
    lexicon : Lexicon
        The pronunciations that use only phones that the model was trained on.
    topology : Fst
        H, with the trained self-loop probabilities. It reads the columns of `scores`.
    """

    _KIND = "recognizer"

    def __init__(
        self,
        rate: int,
        mean: Floats,
        phones: list[str],
        densities: GaussianMixtures,
        loops: Floats,
        lexicon: Lexicon,
        words: list[str],
    ) -> None:
        """Use `Recognizer.train` or `wfst.read`."""
        self._rate, self._cepstral_mean, self._phones, self._words = rate, mean, phones, words
        self._densities, self._self_loops, self.lexicon = densities, loops, lexicon
        self.topology = hmm_topology(phones, states=len(loops) // len(phones), self_loop=loops)

    @classmethod
    def train(
        cls,
        examples: Iterable[tuple[Recording, str | Iterable[str]]],
        lexicon: Lexicon,
        *,
        states: int = 3,
        mixtures: int = 16,
        iterations: int = 4,
        rate: int | None = None,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Self:
        """Train a recognizer on recordings and their transcripts, by Baum-Welch from a flat start.

        Recordings of under two seconds are also used concatenated, so that isolated words teach it
        connected speech.

        Parameters
        ----------
        examples : iterable of (recording, words)
            A recording is a path, an `Audio` or (samples, rate). The words are a list, or a str
            that is split at whitespace.
        lexicon : Lexicon
            The pronunciations. The phone "SIL" is added for optional silence.
        states : int, default 3
            The number of HMM states of each phone.
        mixtures : int, default 16
            The most Gaussians in each state. Their number starts at 1, and doubles as far as the
            amount of data allows.
        iterations : int, default 4
            The iterations of Baum-Welch at each number of Gaussians. The first stage has three
            times as many.
        rate : int, optional
            The sample rate in Hz that all audio is converted to. By default the commonest among
            the examples, but at most 16,000.
        workers : int, optional
            The number of threads. By default one for each core.
        progress : bool, optional
            Whether to show a progress bar. By default only on a terminal or in a notebook.

        Returns
        -------
        Recognizer
            The trained recognizer.

        Raises
        ------
        InputError
            If an example is not a pair, no usable example has words, or an option is invalid.

        Warns
        -----
        WfstWarning
            If an example is left out, because its recording is unreadable, silent or too short for
            its words, or because the lexicon lacks one of its words.
        """
        states, mixtures = check_count("states", states, 1), check_count("mixtures", mixtures, 1)
        iterations, workers = check_count("iterations", iterations, 1), check_workers(workers)
        rate = None if rate is None else check_count("rate", rate, MIN_SAMPLE_RATE)
        check_flag("progress", progress)
        if not isinstance(lexicon, Lexicon):
            raise InputError("give a Lexicon, such as wfst.speech.read_lexicon(path)")
        utterances = list(_usable_utterances(examples, lexicon, states))
        if not any(words for _, words in utterances):
            raise InputError("there is no example with words to train on")
        if rate is None:
            commonest = Counter(audio.rate for audio, _ in utterances).most_common(1)[0][0]
            rate = min(commonest, _MAX_DEFAULT_RATE)
        spelling_of: dict[str, str] = {}  # Of a word's normal forms, the first stands for all.
        utterances = [
            _Utterance(
                as_audio(audio, rate), [spelling_of.setdefault(composed(w), w) for w in words]
            )
            for audio, words in utterances
        ]
        mean = _cepstral_mean(utterances)
        features = [
            Example(mfcc(audio, mean=mean), words)
            for audio, words in (*utterances, *_concatenate_short(utterances))
        ]

        vocabulary = list(dict.fromkeys(word for _, words in utterances for word in words))
        lexicon_fst = lexicon.compile(vocabulary, silence=SILENCE)
        phones = list(map(str, lexicon_fst.input_symbols or ()))
        sizes = [min(mixtures, 1 << k) for k in range((mixtures - 1).bit_length() + 1)]
        schedule = [(size, 3 * iterations if size == 1 else iterations) for size in sizes]
        with closing(Progress("training", sum(n for _, n in schedule), progress)) as bar:

            def report(log_likelihood: float) -> None:
                bar.note(f"log likelihood {log_likelihood:.3f} a frame")
                bar.advance(1)

            densities, self_loops = acoustic_model.train_acoustic_model(
                features, phones, lexicon_fst, states, schedule, workers, report
            )
        trained_phones = set(phones)
        return cls(
            rate=rate,
            mean=mean,
            phones=phones,
            densities=densities,
            loops=self_loops,
            lexicon=Lexicon(entry for entry in lexicon if trained_phones >= {*entry.phones}),
            words=vocabulary,
        )

    def scores(self, recording: Recording) -> Floats:
        """Return the log density of each frame of a recording under each HMM state.

        Parameters
        ----------
        recording : str, path-like, Audio or (samples, rate)
            A sound file, or samples in memory, at any sample rate.

        Returns
        -------
        ndarray of shape (frames, columns)
            A frame every 10 ms, in the columns that `topology` reads.

        Raises
        ------
        InputError, FormatError
            If the recording is unusable, as for `mfcc`.
        """
        features = mfcc(recording, rate=self._rate, mean=self._cepstral_mean)
        return self._densities.log_densities(features)

    def decoder(self, grammar: Grammar | None = None, **options: Any) -> Decoder:
        """Return a decoder for this model's `scores`, under any grammar.

        Parameters
        ----------
        grammar : Model or iterable of str, optional
            An `NGram`, any acceptor, or words to loop over. By default the words of training.
        **options
            The keyword arguments of `Decoder`. Here the defaults are `acoustic_scale=0.1`,
            `word_penalty=1.0` and `beam=24.0`.

        Returns
        -------
        Decoder
            A decoder over a new `DecodingGraph`.
        """
        grammar = self._words if grammar is None else grammar
        graph = DecodingGraph(self.topology, self.lexicon, grammar, silence=SILENCE)
        return Decoder(graph, **(_DECODER_OPTIONS | options))

    def transcribe(self, recording: Recording) -> Hypothesis:
        """Return the best words for a recording, under the default grammar.

        For another grammar, use `decoder(grammar).decode(scores(recording))`.

        Parameters
        ----------
        recording : str, path-like, Audio or (samples, rate)
            As for `scores`.

        Returns
        -------
        Hypothesis
            The words, with their times in frames of 10 ms.

        Raises
        ------
        InputError, FormatError
            If the recording is unusable, as for `mfcc`.
        """
        return self._default_decoder.decode(self.scores(recording))

    def align(self, recording: Recording, words: str | Iterable[str]) -> Alignment:
        """Return the frames of a recording's known words and of their phones, by forced alignment.

        Parameters
        ----------
        recording : str, path-like, Audio or (samples, rate)
            As for `scores`.
        words : str or iterable of str
            The transcript, of any words in `lexicon`. A str is split at whitespace.

        Returns
        -------
        Alignment
            The segments, in frames of 10 ms.

        Raises
        ------
        InputError, FormatError
            If the recording is unusable, as for `mfcc`.
        UnknownSymbolError
            If `lexicon` lacks a word.
        NoPathError
            If the recording is too short for the words.
        """
        decoder = self._default_decoder
        return decoder.align(self.scores(recording), _word_list(words), lexicon=self.lexicon)

    @cached_property
    def _default_decoder(self) -> Decoder:
        return self.decoder()

    def _facts(self) -> dict[str, object]:
        states, components = self._densities.weights.shape
        return {
            "rate": self._rate,
            "phones": len(self._phones),
            "states": states,
            "mixtures": components,
            "words": len(self._words),
        }

    def _state(self) -> dict[str, Any]:
        densities = self._densities
        return {
            "phones": self._phones,
            "lexicon": list(self.lexicon),
            "words": self._words,
            "rate": self._rate,
            "mean": self._cepstral_mean,
            "densities": (densities.weights, densities.means, densities.covariances),
            "loops": self._self_loops,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        densities, loops, mean = (
            GaussianMixtures(*state["densities"]),
            state["loops"],
            state["mean"],
        )
        fits = loops.shape == (densities.num_states,) and mean.shape == (densities.dimensions // 3,)
        require(
            fits and state["phones"] and np.isfinite(mean).all(), "the model's parts do not fit"
        )
        return cls(
            rate=check_count("rate", state["rate"], MIN_SAMPLE_RATE),
            mean=mean,
            phones=state["phones"],
            densities=densities,
            loops=loops,
            lexicon=Lexicon(state["lexicon"]),
            words=state["words"],
        )


def _word_list(words: str | Iterable[str]) -> list[str]:
    return list(map(str, as_transcript("words", words)))


def _usable_utterances(
    examples: Iterable[Any], lexicon: Lexicon, states: int
) -> Iterator[_Utterance]:
    """Yield the examples that can be trained on, and warn about the others."""
    missing: dict[int, list[Any]] = {}  # By example: the words that the lexicon lacks.
    for i, example in enumerate(as_list("examples", examples, "(recording, words)")):
        with at_item(i, "examples"):
            if not (isinstance(example, tuple | list) and len(example) == 2):
                raise InputError(f"{example!r:.60} is not a pair; give (recording, words)")
            recording, words = example[0], _word_list(example[1])
        if unknown_words := lexicon.missing(words):
            missing[i] = unknown_words
            continue
        try:
            audio = as_audio(recording)
        except WfstError as error:
            _warn_left_out(message_of(error), i)
            continue
        except OSError as error:
            _warn_left_out(f"{recording}: {error.strerror or error}", i)
            continue
        min_phones = sum(min(len(p.phones) for p in lexicon.pronunciations(w)) for w in words)
        if len(audio.samples) * FRAMES_PER_SECOND // audio.rate < states * max(1, min_phones):
            too_short = InputError("the recording is too short for its words")
            file = None if isinstance(recording, tuple) else str(recording)
            _warn_left_out(message_of(locate(too_short, file=file)), i)
            continue
        yield _Utterance(audio, words)
    if missing:
        lacking = listing(list(dict.fromkeys(chain.from_iterable(missing.values()))))
        these = (
            "this example is" if len(missing) == 1 else f"this and {len(missing) - 1:,} more are"
        )
        problem = f"{these} left out for words that the lexicon lacks: {lacking}"
        warn(locate(InputError(problem), index=min(missing), argument="examples"))


def _warn_left_out(problem: str, index: int) -> None:
    warn(locate(InputError(Message(problem, "; it is left out")), index=index, argument="examples"))


def _cepstral_mean(utterances: list[_Utterance]) -> Floats:
    cepstra = (raw_cepstra(audio) for audio, _ in utterances)
    mean: Floats = np.concatenate([frames[is_speech] for frames, is_speech in cepstra]).mean(axis=0)
    return mean


def _concatenate_short(utterances: list[_Utterance]) -> Iterator[_Utterance]:
    """Yield random groups of the short utterances, joined as words are in connected speech.

    Each gets a random volume. Half are followed by a pause of faint noise, of up to 0.2 seconds.
    """
    short = [u for u in utterances if len(u.audio.samples) < _SHORT_SECONDS * u.audio.rate]
    random = np.random.default_rng(0)
    order = random.permutation(len(short))
    for first in range(0, len(short) - 1, _RECORDINGS_TO_CONCATENATE):
        waveforms, transcript = [], []
        for i in order[first : first + _RECORDINGS_TO_CONCATENATE]:
            (samples, rate), words = short[i]
            pause = random.normal(size=int(rate * max(0.0, random.uniform(-0.2, 0.2))))
            noise_level = 10 ** random.uniform(-4.5, -2)
            volume = 10 ** random.uniform(-1, 0)
            waveforms += [samples / np.abs(samples).max() * volume, pause * noise_level]
            transcript += words
        yield _Utterance(Audio(np.concatenate(waveforms), rate), transcript)
