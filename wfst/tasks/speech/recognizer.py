"""From audio to words: cepstra, phone HMMs, a lexicon and a grammar."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.errors import InputError, WfstError, at_item, locate, message_of, require, warn
from wfst.core.messages import Message, listing
from wfst.core.options import check_count
from wfst.core.progress import Progress
from wfst.core.text.split import split_words
from wfst.core.threads import check_workers
from wfst.inference.observations import as_sequence_list
from wfst.models.gaussian.emissions import GaussianMixtures
from wfst.tasks.base import Task
from wfst.tasks.speech import acoustic_model
from wfst.tasks.speech.audio import FRAMES_A_SECOND, Audio, Recording, as_audio, cepstra_of, mfcc
from wfst.tasks.speech.decoder import Decoder, Hypothesis
from wfst.tasks.speech.forced_alignment import Alignment
from wfst.tasks.speech.graphs import DecodingGraph, Grammar
from wfst.tasks.speech.lexicon import Lexicon
from wfst.tasks.speech.topologies import hmm_topology
from wfst.training.examples import Example

SILENCE = "SIL"
_HIGHEST_RATE = 16_000
_SHORT = 2.0  # Seconds.
_JOINED = 4
_DECODING: dict[str, Any] = {"acoustic_scale": 0.1, "word_penalty": 1.0, "beam": 24.0}


class _Utterance(NamedTuple):
    audio: Audio
    words: list[str]


class Recognizer(Task):
    """An acoustic model with its lexicon. By default it listens for the words of its training."""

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
        self._rate, self._mean, self._phones, self._words = rate, mean, phones, words
        self._densities, self._loops, self.lexicon = densities, loops, lexicon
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
        """Learn from (recording, words) pairs. A recording is a path, or (samples, rate).

        Each phone has `states` states, which begin all alike. The number of Gaussians in each then
        doubles up to `mixtures`, as far as the data allows, with `iterations` of Baum-Welch at each
        size and three times as many at the first. `rate` is by default the commonest, up to 16 kHz.
        An example that cannot be used is left out with a warning.
        """
        states, mixtures = check_count("states", states, 1), check_count("mixtures", mixtures, 1)
        iterations, workers = check_count("iterations", iterations, 1), check_workers(workers)
        if not isinstance(lexicon, Lexicon):
            raise InputError("give a Lexicon, such as wfst.speech.read_lexicon(path)")
        usable = list(_usable(examples, lexicon, states))
        if not any(words for _, words in usable):
            raise InputError("there is no example with words to train on")
        usual = Counter(audio.rate for audio, _ in usable).most_common(1)[0][0]
        rate = min(usual, _HIGHEST_RATE) if rate is None else check_count("rate", rate, 2000)
        usable = [_Utterance(as_audio(audio, rate), words) for audio, words in usable]
        cepstra = (cepstra_of(audio) for audio, _ in usable)
        mean = np.concatenate([frames[is_spoken] for frames, is_spoken in cepstra]).mean(axis=0)
        data = [
            Example(mfcc(audio, mean=mean), words) for audio, words in (*usable, *_joined(usable))
        ]

        words = list(dict.fromkeys(word for _, own in usable for word in own))
        spelling = lexicon.compile(words, silence=SILENCE)
        phones = list(map(str, spelling.input_symbols or ()))
        sizes = [min(mixtures, 1 << k) for k in range((mixtures - 1).bit_length() + 1)]
        schedule = [(size, iterations * (3 if size == 1 else 1)) for size in sizes]
        with closing(Progress("training", sum(n for _, n in schedule), progress)) as bar:

            def report(log: float) -> None:
                bar.note(f"log likelihood {log:.3f} a frame")
                bar.advance(1)

            model = acoustic_model.trained(
                data, phones, spelling, states, schedule, workers, report
            )
        known = set(phones)
        return cls(
            rate, mean, phones, *model, Lexicon(w for w in lexicon if known >= {*w.phones}), words
        )

    def scores(self, recording: Recording) -> Floats:
        """Return frames x the columns of `topology`: log densities, 100 frames a second."""
        return self._densities.log_densities(mfcc(recording, rate=self._rate, mean=self._mean))

    def decoder(self, grammar: Grammar | None = None, **options: Any) -> Decoder:
        """Return a decoder for `scores`, with the `options` of `Decoder` set to suit them."""
        grammar = self._words if grammar is None else grammar
        graph = DecodingGraph(self.topology, self.lexicon, grammar, silence=SILENCE)
        return Decoder(graph, **(_DECODING | options))

    def transcribe(self, recording: Recording) -> Hypothesis:
        """Decode a recording under the default grammar. For another, use `decoder` and `scores`."""
        return self._decoder.decode(self.scores(recording))

    def align(self, recording: Recording, words: str | Iterable[str]) -> Alignment:
        """Return where `words`, which may be any in the lexicon, and their phones lie."""
        return self._decoder.align(self.scores(recording), _words(words), lexicon=self.lexicon)

    @cached_property
    def _decoder(self) -> Decoder:
        return self.decoder()

    def _facts(self) -> dict[str, object]:
        states, components = self._densities.weights.shape
        sizes = {"phones": len(self._phones), "states": states, "mixtures": components}
        return {"rate": self._rate} | sizes | {"words": len(self._words)}

    def _state(self) -> dict[str, Any]:
        own = self._densities.weights, self._densities.means, self._densities.covariances
        names = {"phones": self._phones, "lexicon": list(self.lexicon), "words": self._words}
        return names | {
            "rate": self._rate,
            "mean": self._mean,
            "densities": own,
            "loops": self._loops,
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
        rate, lexicon = check_count("rate", state["rate"], 2000), Lexicon(state["lexicon"])
        return cls(rate, mean, state["phones"], densities, loops, lexicon, state["words"])


def _words(words: str | Iterable[str]) -> list[str]:
    return split_words(words) if isinstance(words, str) else list(map(str, as_sequence_list(words)))


def _usable(examples: Iterable[Any], lexicon: Lexicon, states: int) -> Iterator[_Utterance]:
    missing: Counter[Any] = Counter()
    for i, example in enumerate(as_sequence_list(examples)):
        with at_item(i, "examples"):
            if not (isinstance(example, tuple | list) and len(example) == 2):
                raise InputError(f"{example!r:.60} is not a pair; give (recording, words)")
            recording, words = example[0], _words(example[1])
        if lacking := lexicon.missing(words):
            missing.update(lacking)
            continue
        try:
            audio = as_audio(recording)
        except WfstError as error:
            _warn_left_out(error, i)
            continue
        except OSError as error:
            warn(f"{error}; it is left out")
            continue
        phones = sum(min(len(way.phones) for way in lexicon.pronunciations(w)) for w in words)
        if len(audio.samples) * FRAMES_A_SECOND // audio.rate < states * max(1, phones):
            file = None if isinstance(recording, tuple) else str(recording)
            _warn_left_out(
                locate(InputError("the recording is too short for its words"), file=file), i
            )
            continue
        yield _Utterance(audio, words)
    if missing:
        warn(f"examples are left out for words that the lexicon lacks: {listing(list(missing))}")


def _warn_left_out(error: WfstError, index: int) -> None:
    """Warn about an example, naming its file if `error` has one, and otherwise its index."""
    warn(Message(message_of(locate(error, index=index, argument="examples")), "; it is left out"))


def _joined(utterances: list[_Utterance]) -> Iterator[_Utterance]:
    """Yield the short ones again, in rows with or without pauses, as words come in real speech."""
    short = [each for each in utterances if len(each.audio.samples) < _SHORT * each.audio.rate]
    random = np.random.default_rng(0)
    order = random.permutation(len(short))
    for first in range(0, len(short) - 1, _JOINED):
        parts, words, some = [], [], [short[i] for i in order[first : first + _JOINED]]
        for (samples, rate), own in some:
            pause = random.normal(size=int(rate * max(0.0, random.uniform(-0.2, 0.2))))
            level = 10 ** random.uniform(-4.5, -2)
            parts += [
                samples / np.abs(samples).max() * 10 ** random.uniform(-1, 0),
                pause * level,
            ]
            words += own
        yield _Utterance(Audio(np.concatenate(parts), rate), words)
