"""`CtcDecoder`: from a CTC model's scores to words, with the language model composed on the way."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from itertools import chain
from typing import Any, NamedTuple, Self

from numpy.typing import ArrayLike

from wfst.core.arrays import INF, LARGEST_ID
from wfst.core.errors import InputError, LimitError, locate, require
from wfst.core.messages import Message, Option
from wfst.core.options import bad_option, check_count
from wfst.core.parallel.shards import pool_of
from wfst.core.progress import Progress
from wfst.core.threads import thread_map
from wfst.core.validation import check_amount
from wfst.inference.batch_map import map_over_shards
from wfst.machines.cascade import Cascade
from wfst.models.ngram.model import NGram
from wfst.search.lazy_compose.beam_kernels import Pruning, Tokens
from wfst.tasks.base import Task
from wfst.tasks.speech.arguments import as_list, check_finite
from wfst.tasks.speech.ctc.alignment.driver import align_text
from wfst.tasks.speech.ctc.hypothesis import PathReader
from wfst.tasks.speech.ctc.language import as_language_model
from wfst.tasks.speech.ctc.logits import utterances_in
from wfst.tasks.speech.ctc.machines import as_machines
from wfst.tasks.speech.ctc.stages import CtcStages, Hotwords, Weights
from wfst.tasks.speech.ctc.stream import CtcStream
from wfst.tasks.speech.ctc.tokens import CtcTokens, as_ctc_tokens
from wfst.tasks.speech.decoder import Stream
from wfst.tasks.speech.hypothesis import Hypothesis
from wfst.tasks.speech.lexicon import Lexicon
from wfst.tasks.speech.timed import TimedAlignment

_OPEN_BEAM, _CLOSED_BEAM = 9.0, 16.0
_USUAL_WEIGHT = 0.5  # The beams grow with a greater `lm_weight`.
_MAX_ACTIVE = 64
_RIVALS_PER_TOKEN = 4
_UTTERANCES_WORTH_A_BAR = 500
_LARGEST_WEIGHT = 1e6  # Beside a larger cost, the scores would be lost in rounding.
_readers: dict[str, Callable[[Any], Any]] = {}  # By argument. Set by `register_readers`.


class _Options(NamedTuple):
    lm_weight: float
    word_bonus: float
    unknown_cost: float | None
    hotword_bonus: float
    beam: float | None
    max_active: int | None
    lattice_beam: float
    max_mismatch: float
    frame_rate: float


class CtcDecoder(Task):
    """A beam search for the words in the output of a CTC model, such as wav2vec2.

    Tokens are turned into letters, letters into words, and words are scored by `lm`. Those stages
    are composed during the search, so nothing large is built. A path's cost is minus its log
    probability under the model, plus `lm_weight` times its cost under `lm`, minus its bonuses.
    Several threads may use one decoder at once, and `wfst.write` saves it.

    Parameters
    ----------
    tokens : list of str, dict, tokenizer or path-like
        The token of each column of the scores: a list, a {token: column} dict, or a file such as
        vocab.json or tokens.txt. The blank, the word bar or the marks of word pieces, and the
        special tokens are found by their names.
    lm : NGram, Model, list of str or path-like, optional
        An n-gram model of words; a grammar, which is any acceptor of words; a list of words or
        phrases that may be said in any order; or an ARPA, JSGF or .wfst file. Words come out in
        its letter case. Without it, the result is the best token of each frame.
    lm_weight : float, default 0.5
        The factor on the costs of `lm`, which are natural logs.
    word_bonus : float, default -0.5
        What each word takes off the cost. More favours more words.
    unknown_cost : float, optional
        What `lm` charges for a word that it lacks, besides the cost of its letters under a model
        of how its words are spelled. By default 9, or the log of the number of its words if that
        is less. With `math.inf`, only its own words are found.
    hotword_bonus : float, default 6.0
        What each word of a hotword takes off the cost, once it has been made as likely as a
        fairly common word. One of under five letters gets less of both.
    beam : float, optional
        After each frame, states that cost this much more than the best are pruned. By default 9,
        or 16 where no unknown word can be spelled; more with a greater `lm_weight`; and under a
        grammar, at least twice `max_mismatch`. With `math.inf` and no `max_active`, the search is
        exact.
    max_active : int, optional
        After each frame, only this many of the best states are kept. By default 64; under a
        grammar 128, or 1,024 if `max_mismatch` is infinite; and all, if `beam` is infinite.
    lattice_beam : float, default 8.0
        A lattice holds the paths that cost at most this much more than the best.
    max_mismatch : float, default 15.0
        Under a grammar, speech is `rejected` if some stretch of it fits the best sentence worse by
        this much than it fits any tokens at all; by more, if the sentence is long. With `math.inf`,
        the nearest sentence is given.
    blank : int or str, optional
        The blank's column or name, if it is not found; -1 for the last column.
    lexicon : Lexicon, list of str or path-like, optional
        The only words that can be found. A `Lexicon` or its file gives each as tokens, as a model
        of phones needs.
    frame_rate : float, default 50.0
        Frames a second, for times in seconds.

    Raises
    ------
    InputError
        If an argument is out of range, or the tokens can spell no word of `lm`.
    FormatError
        If a file cannot be read. A KenLM binary cannot; give the ARPA file that it was made from.

    Examples
    --------
    >>> import numpy as np
    >>> lm = wfst.NGram.train([["a", "cat"], ["a", "cab"], ["a", "cat"]], smoothing="witten-bell")
    >>> decoder = CtcDecoder(["<pad>", "|", "A", "B", "C", "T"], lm)
    >>> logits = 10 * np.eye(6)[[2, 1, 4, 2, 0, 3]]
    >>> logits[-1, 5] = 9.8  # The last letter is B, or nearly as likely T.
    >>> decoder.decode(logits).text, decoder.decode(logits, hotwords=["cab"]).text
    ('a cat', 'a cab')
    """

    _KIND = "ctc decoder"

    def __init__(
        self,
        tokens: Any,
        lm: Any = None,
        *,
        lm_weight: float = 0.5,
        word_bonus: float = -0.5,
        unknown_cost: float | None = None,
        hotword_bonus: float = 6.0,
        beam: float | None = None,
        max_active: int | None = None,
        lattice_beam: float = 8.0,
        max_mismatch: float = 15.0,
        blank: int | str | None = None,
        lexicon: Any = None,
        frame_rate: float = 50.0,
    ) -> None:
        options = _Options(
            lm_weight=lm_weight,
            word_bonus=word_bonus,
            unknown_cost=unknown_cost,
            hotword_bonus=hotword_bonus,
            beam=beam,
            max_active=max_active,
            lattice_beam=lattice_beam,
            max_mismatch=max_mismatch,
            frame_rate=frame_rate,
        )
        options = _checked(options)
        vocabulary = as_ctc_tokens(_read_if_path("tokens", tokens), blank)
        self._set_up(
            vocabulary, _read_if_path("lm", lm), _read_if_path("lexicon", lexicon), options
        )

    def _set_up(self, tokens: CtcTokens, lm: Any, lexicon: Any, options: _Options) -> None:
        self._tokens, self._lm, self._options = tokens, as_language_model(lm), options
        self._lexicon = _as_lexicon(lexicon)
        weights = Weights(
            options.lm_weight, options.word_bonus, options.unknown_cost, options.hotword_bonus
        )
        self._stages = stages = CtcStages(tokens, self._lm, self._lexicon, weights)
        is_grammar = stages.language is not None and stages.language.is_grammar
        self._max_mismatch = options.max_mismatch if is_grammar else None
        self._pruning = _pruning_for(options, is_closed=stages.is_closed, is_grammar=is_grammar)
        self._free_buffers: list[Tokens] = []

    @property
    def tokens(self) -> list[str]:
        """The token of each column of the scores."""
        return list(self._tokens.names)

    @property
    def frame_rate(self) -> float:
        """Frames a second."""
        return self._options.frame_rate

    def decode(self, logits: ArrayLike, *, hotwords: Any = None) -> Hypothesis:
        """Return the best words for one utterance.

        Parameters
        ----------
        logits : array_like or torch.Tensor of shape (frames, tokens) or (1, frames, tokens)
            Logits or log probabilities.
        hotwords : list of str or dict, optional
            Words or phrases to favour, which `lm` need not know. A dict gives each its own
            `hotword_bonus`.

        Returns
        -------
        Hypothesis
            Its `text` and `words`; and its `segments`, which are `TimedSegment`s with confidences.
            If it is `rejected` it has no words, and `nbest` gives any sentences that come near.

        Raises
        ------
        InputError
            If the scores have the wrong shape, or hold NaN or +inf.

        Warns
        -----
        WfstWarning
            If the scores look like probabilities or costs, or a hotword cannot be spelled.
        """
        return self._search(self._path_reader(hotwords)).finish_with(logits)

    def decode_batch(
        self,
        logits: Any,
        lengths: Any = None,
        *,
        hotwords: Any = None,
        workers: int | None = None,
        executor: Any = None,
    ) -> list[Hypothesis]:
        """Return the best words for each of several utterances, found in parallel.

        Parameters
        ----------
        logits : array_like or torch.Tensor of shape (utterances, frames, tokens), or a list
            The scores of each utterance, as for `decode`.
        lengths : array_like of int, optional
            How many frames of each utterance are not padding. By default, all.
        hotwords : list of str or dict, optional
            As for `decode`, and the same for every utterance.
        workers : int, optional
            How many threads to use. By default, one for each core.
        executor : dask.distributed.Client, optional
            A cluster whose workers do the work.

        Returns
        -------
        list of Hypothesis
            The result of `decode` for each utterance.

        Raises
        ------
        InputError
            If the scores or the lengths are invalid. It names the utterance.
        """
        pool, reader = pool_of(workers, executor), self._path_reader(hotwords)
        utterances = utterances_in(logits, lengths)
        if pool.client is not None:
            shards = map_over_shards(self.decode_batch, utterances, pool, hotwords=hotwords)
            return list(chain.from_iterable(shards))

        def decode(index: int) -> Hypothesis:
            try:
                return self._search(reader).finish_with(utterances[index])
            except (InputError, LimitError) as error:
                locate(error, index=index, argument="logits")
                raise

        found = []
        show = None if len(utterances) > _UTTERANCES_WORTH_A_BAR else False
        with closing(Progress("decoding", len(utterances), show)) as bar:
            for hypothesis in thread_map(decode, range(len(utterances)), pool.workers):
                found.append(hypothesis)
                bar.advance(1)
        return found

    def stream(self, *, hotwords: Any = None) -> Stream:
        """Begin a search whose frames are fed in as they arrive.

        Parameters
        ----------
        hotwords : list of str or dict, optional
            As for `decode`.

        Returns
        -------
        Stream
            A search that has read no frames. Its partial results may end within a word, and have
            no confidences. Its final result is that of `decode`.
        """
        return self._search(self._path_reader(hotwords))

    def align(self, logits: ArrayLike, text: str | Iterable[str]) -> TimedAlignment:
        """Return when each word of a known text was spoken.

        The recording may have speech that the text lacks, and the text words that were not spoken.
        Of the decoder's settings, only the tokens, a `Lexicon` and `frame_rate` are used.

        Parameters
        ----------
        logits : array_like or torch.Tensor of shape (frames, tokens) or (1, frames, tokens)
            Logits or log probabilities, of a recording of any length.
        text : str or list of str
            The text as it is printed, with any capitals, punctuation and numbers; or its words.

        Returns
        -------
        TimedAlignment
            Its `words` has a `TimedSegment` for each printed word, which says whether it was
            `spoken`. Its `untranscribed` has the other speech. `wfst.write` saves it as subtitles.

        Raises
        ------
        InputError
            If the scores are invalid, or the tokens can spell hardly any of the text.
        NoPathError
            If none of the text is in the recording.

        Warns
        -----
        WfstWarning
            If most of the text was not spoken, and most of the speech is not in the text.

        Examples
        --------
        >>> import numpy as np
        >>> decoder = CtcDecoder(["<pad>", "|", "A", "C", "T"])
        >>> logits = 10 * np.eye(5)[[0, 2, 1, 0, 0, 3, 2, 4]]
        >>> [(w.name, w.begin, w.spoken) for w in decoder.align(logits, "A tact cat!").words]
        [('A', 1, True), ('tact', 2, False), ('cat!', 5, True)]
        """
        lexicon = self._lexicon if isinstance(self._lexicon, Lexicon) else None
        return align_text(self._tokens, logits, text, frame_rate=self.frame_rate, lexicon=lexicon)

    def cascade(self, *, hotwords: Any = None) -> Cascade:
        """Return the decoder's stages as machines, to draw or to use in another cascade.

        Parameters
        ----------
        hotwords : list of str or dict, optional
            As for `decode`. They add a stage after the first.

        Returns
        -------
        Cascade
            Tokens to letters, letters to words, and `lm` with its costs weighted. It reads log
            probabilities, and writes `<unk>` for a word that is spelled.
        """
        boosted = self._path_reader(hotwords).boosted
        return Cascade(*as_machines(self._tokens, self._lm, self._stages, boosted))

    def _path_reader(self, hotwords: Any) -> PathReader:
        options = self._options
        return PathReader(
            stages=self._stages,
            boosted=self._stages.boosted(_as_hotwords(hotwords)),
            frame_rate=options.frame_rate,
            lattice_beam=options.lattice_beam,
            max_mismatch=self._max_mismatch,
        )

    def _search(self, reader: PathReader) -> CtcStream:
        return CtcStream(self._tokens, reader, self._pruning, self._free_buffers)

    def _state(self) -> dict[str, Any]:
        lexicon = self._lexicon
        options = {name: "inf" if x == INF else x for name, x in self._options._asdict().items()}
        return {
            **self._tokens._asdict(),
            "lm": self._lm,
            "lexicon": list(lexicon) if isinstance(lexicon, Lexicon) else None,
            "words": None if isinstance(lexicon, Lexicon) else lexicon,
            "options": options,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        tokens = CtcTokens(state["names"], state["blank"], state["spellings"])
        require(
            0 <= tokens.blank < len(tokens.names) == len(tokens.spellings), "the tokens are damaged"
        )
        options: dict[str, Any] = {
            name: INF if x == "inf" else x for name, x in state["options"].items()
        }
        lexicon = state["words"] if state["lexicon"] is None else Lexicon(state["lexicon"])
        decoder = cls.__new__(cls)
        decoder._set_up(tokens, state["lm"], lexicon, _checked(_Options(**options)))
        return decoder

    def _facts(self) -> dict[str, object]:
        facts: dict[str, object] = {"tokens": len(self._tokens.names)}
        if self._stages.entries is not None:
            facts["words"] = len(set(self._stages.names))
        if isinstance(self._lm, NGram):
            facts |= {"order": self._lm.order, "ngrams": sum(self._lm.num_ngrams)}
        return facts | {"beam": self._pruning.width}


def with_options(decoder: CtcDecoder, **changes: Any) -> CtcDecoder:
    """Return `decoder` with other weights, beams or frame rate. Its language model is shared."""
    state = decoder._state()
    if changes.items() <= state["options"].items():
        return decoder
    return CtcDecoder._from_state(state | {"options": state["options"] | changes})


def reads_tokens(decoder: CtcDecoder, tokens: list[str]) -> bool:
    """Say whether each column writes the same for `decoder` as in `tokens`."""
    return decoder._tokens.spellings == as_ctc_tokens(tokens, None).spellings


def register_readers(**readers: Callable[[Any], Any]) -> None:
    """Say how to read each argument from a file. The readers are in a layer above this one."""
    _readers.update(readers)


def _read_if_path(argument: str, value: Any) -> Any:
    return _readers[argument](value) if isinstance(value, str | os.PathLike) else value


def _pruning_for(options: _Options, *, is_closed: bool, is_grammar: bool) -> Pruning:
    """Fill in the defaults. A path that cannot spell its way out of a slip needs a wider beam."""
    beam, most = _CLOSED_BEAM if is_closed else _OPEN_BEAM, _MAX_ACTIVE
    beam *= max(1.0, options.lm_weight / _USUAL_WEIGHT)
    if is_grammar:
        beam = max(beam, 2 * options.max_mismatch)
        most *= 2 if beam < INF else 16
    if options.beam is not None:
        beam, most = options.beam, most if options.beam < INF else LARGEST_ID
    most = min(options.max_active or most, LARGEST_ID)
    return Pruning(
        width=beam,
        max_active=most,
        lattice_width=options.lattice_beam,
        max_ties=0,
        max_rivals=_RIVALS_PER_TOKEN * most,
        spares_last=False,  # A stream does not know which frame is the last.
    )


def _checked(options: _Options) -> _Options:
    beam, most, unknown = options.beam, options.max_active, options.unknown_cost
    checked = _Options(
        lm_weight=_check_weight("lm_weight", check_amount("lm_weight", options.lm_weight)),
        word_bonus=_check_weight("word_bonus", options.word_bonus),
        unknown_cost=None if unknown is None else check_amount("unknown_cost", unknown),
        hotword_bonus=_check_weight("hotword_bonus", options.hotword_bonus),
        beam=None if beam is None else check_amount("beam", beam),
        max_active=None if most is None else check_count("max_active", most, 1),
        lattice_beam=check_amount("lattice_beam", options.lattice_beam),
        max_mismatch=check_amount("max_mismatch", options.max_mismatch),
        frame_rate=check_finite("frame_rate", options.frame_rate),
    )
    if checked.frame_rate <= 0:
        raise bad_option("frame_rate", options.frame_rate, "give the frames a second, over 0")
    return checked


def _check_weight(option: str, value: Any) -> float:
    if abs(check_finite(option, value)) > _LARGEST_WEIGHT:
        raise bad_option(option, value, f"give a number within {_LARGEST_WEIGHT:,.0f} of 0")
    return float(value)


def _as_lexicon(lexicon: Any) -> Lexicon | list[str] | None:
    if lexicon is None or isinstance(lexicon, Lexicon):
        return lexicon
    if isinstance(lexicon, Mapping):
        return Lexicon(lexicon)
    words = as_list("lexicon", lexicon, "words, or a speech.Lexicon")
    if not words or not all(isinstance(word, str) for word in words):
        raise bad_option("lexicon", lexicon, "give a list of words, or a speech.Lexicon")
    return list(dict.fromkeys(words))


def _as_hotwords(hotwords: Any) -> Hotwords:
    if hotwords is None:
        return ()
    pairs: list[tuple[Any, float | None]]
    if isinstance(hotwords, Mapping):
        pairs = [(phrase, _check_weight("hotwords", own)) for phrase, own in hotwords.items()]
    else:
        pairs = [(phrase, None) for phrase in as_list("hotwords", hotwords, "words or phrases")]
    if bad := [phrase for phrase, _ in pairs if not isinstance(phrase, str)]:
        raise InputError(
            Message(Option("hotwords"), f" holds {bad[0]!r:.60}; give each word or phrase as a str")
        )
    return tuple(pair for pair in pairs if pair[0].strip())
