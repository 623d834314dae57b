"""Tells what kind of thing MODEL is, and makes the decoder that the flags describe."""

import os
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import typer

import wfst
from wfst import speech
from wfst.cli.flag_checks import refuse_flags
from wfst.cli.io import read_model
from wfst.cli.speech.flags import RECORDING_SUFFIXES
from wfst.core.errors import warn
from wfst.core.text.split import split_words
from wfst.formats.corpora import lists
from wfst.formats.dispatch import FORMATS
from wfst.formats.lexicon import has_stress
from wfst.formats.text import STANDARD_INPUT, decode_head, open_text
from wfst.formats.toolkits.archive import only_member, split_member
from wfst.formats.vocabulary import read_tokens
from wfst.tasks.speech.audio import FRAMES_PER_SECOND
from wfst.tasks.speech.ctc.decoder import reads_tokens, with_options
from wfst.tasks.speech.network.sources import hub_name, missing_model

Flags: TypeAlias = Mapping[str, Any]  # The parameters of the running command, by name.

_GRAPH_OPTIONS = ("acoustic_scale", "word_penalty")
_SEARCH_OPTIONS = ("beam", "max_active", "lattice_beam")
_CTC_OPTIONS = ("lm_weight", "word_bonus", "unknown_cost", "hotword_bonus", "max_mismatch", "blank")
_NETWORK_OPTIONS = ("language", "device", "window")
_MACHINE_SUFFIXES = tuple(f".{suffix}" for suffix in FORMATS)
_MODEL_PARTS = ("config.json", "model.safetensors", "pytorch_model.bin")
_HEAD_SIZE = 1 << 16


class SpeechModel(NamedTuple):
    """A decoder, and what turns the path of a recording into its scores, if anything does."""

    decoder: Any
    frame_rate: float
    score_audio: Callable[[str], Any] | None = None
    lexicon: speech.Lexicon | None = (
        None  # Of a `Recognizer`, which knows more words than its graph.
    )

    @property
    def is_ctc(self) -> bool:
        """Whether the decoder is a `CtcDecoder`."""
        return isinstance(self.decoder, speech.CtcDecoder)


def load_model(flags: Flags) -> SpeechModel:
    """Load MODEL. A flag that is for another kind of model is a usage error."""
    path, encoding = flags["model"], flags["encoding"]
    if path.lower().endswith(RECORDING_SUFFIXES):
        raise typer.BadParameter(
            f"{path} is a recording; put MODEL before it, such as facebook/wav2vec2-base-960h"
        )
    file = split_member(path)[0]
    if path != STANDARD_INPUT and not os.path.exists(file) and hub_name(path) is None:
        raise missing_model(path)
    if _is_network(path):
        return _with_network(flags)
    refuse_flags(flags, (*_NETWORK_OPTIONS, "decoder"), "is for a Hugging Face model as MODEL")
    if _is_vocabulary(path, encoding):
        _refuse_graph_flags(flags)
        tokens = read_tokens(path, encoding=encoding)
        decoder = _ctc_decoder(tokens, _ctc_grammar(flags), flags, flags["frame_rate"])
        return SpeechModel(decoder, decoder.frame_rate)
    model = only_member(wfst.read(path, encoding=encoding), path)
    if isinstance(model, speech.CtcDecoder):
        _refuse_graph_flags(flags)
        decoder = _adjusted(model, flags, flags["frame_rate"])
        return SpeechModel(decoder, decoder.frame_rate)
    return _with_graph(model, flags)


def _is_network(path: str) -> bool:
    if os.path.isfile(path):
        return os.path.basename(path) in _MODEL_PARTS  # `CtcNetwork` will ask for their folder.
    return os.path.isdir(path) or hub_name(path) is not None


def _is_vocabulary(path: str, encoding: str | None) -> bool:
    """Tell tokens from a machine, which is binary or has a line of three fields or more."""
    name = path.lower().removesuffix(".gz")
    if name.endswith(_MACHINE_SUFFIXES) or not os.path.isfile(path):
        return False
    with open_text(path, encoding) as source:
        head = decode_head(source.head(_HEAD_SIZE))
    if "\0" in head:
        return False
    if name.endswith((".json", ".vocab")):
        return True
    rows = [split_words(line) for line in head.splitlines() if not line.startswith("# ")]
    return len(rows) > 1 and all(len(fields) <= 2 for fields in rows)


def _with_graph(model: Any, flags: Flags) -> SpeechModel:
    ctc_flags = (*_CTC_OPTIONS, "lexicon", "hotwords")
    refuse_flags(flags, ctc_flags, "is for a CTC model or its vocabulary as MODEL")
    options, grammar = _given(flags, _GRAPH_OPTIONS + _SEARCH_OPTIONS), _grammar_of(flags)
    frame_rate = flags["frame_rate"] or FRAMES_PER_SECOND
    if not isinstance(model, speech.Recognizer):
        if grammar is not None:
            raise typer.BadParameter(
                "a graph has its grammar built in; give --lm or --words to speech graph"
            )
        return SpeechModel(speech.Decoder(model, **options), frame_rate)

    def score_audio(path: str) -> Any:
        if frame_rate != FRAMES_PER_SECOND:
            warn(f"audio has {FRAMES_PER_SECOND} frames a second, so leave out --frame-rate")
        return model.scores(path)

    return SpeechModel(model.decoder(grammar, **options), frame_rate, score_audio, model.lexicon)


def _with_network(flags: Flags) -> SpeechModel:
    _refuse_graph_flags(flags)
    refuse_flags(flags, ["frame_rate"], "is measured from a Hugging Face model; leave it out")
    saved = flags.get("decoder")
    # These files are read first, since a network may take minutes to download.
    grammar = None if saved else _ctc_grammar(flags)
    decoder = wfst.read(saved) if saved else None
    if saved and not isinstance(decoder, speech.CtcDecoder):
        raise wfst.FormatError("this is no file from speech decoder; is it for --lm?", saved)
    network = speech.CtcNetwork(flags["model"], **_given(flags, _NETWORK_OPTIONS))
    if decoder is None:
        decoder = _ctc_decoder(network.tokens, grammar, flags, network.frame_rate)
    elif reads_tokens(decoder, network.tokens):
        decoder = _adjusted(decoder, flags, network.frame_rate)
    else:
        cure = f"make it again, with speech decoder {flags['model']}"
        raise wfst.FormatError(f"the decoder has other tokens than the model; {cure}", saved)
    return SpeechModel(decoder, network.frame_rate, network.logits)


def _refuse_graph_flags(flags: Flags) -> None:
    refuse_flags(flags, ["acoustic_scale"], "is for a graph; with a CTC model, use --lm-weight")
    refuse_flags(flags, ["word_penalty"], "is for a graph; with a CTC model, use --word-bonus")
    refuse_flags(flags, ["rescore"], "is for a graph; with a CTC model, give that model as --lm")


def _ctc_decoder(tokens: list[str], grammar: Any, flags: Flags, frame_rate: float | None) -> Any:
    options = _ctc_options(flags, frame_rate)
    if flags["lexicon"] is not None:
        options["lexicon"] = speech.read_lexicon(
            flags["lexicon"], stress=any(map(has_stress, tokens)), encoding=flags["encoding"]
        )
    return speech.CtcDecoder(tokens, grammar, **options)


def _adjusted(decoder: Any, flags: Flags, frame_rate: float | None) -> Any:
    built_in = "lm", "words", "lexicon", "blank"
    refuse_flags(flags, built_in, "is built into a saved decoder; give it to speech decoder")
    return with_options(decoder, **_ctc_options(flags, frame_rate))


def _ctc_options(flags: Flags, frame_rate: float | None) -> dict[str, Any]:
    options = _given(flags, _CTC_OPTIONS + _SEARCH_OPTIONS)
    return options if frame_rate is None else options | {"frame_rate": frame_rate}


def _given(flags: Flags, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: flags[name] for name in names if flags.get(name) is not None}


def _ctc_grammar(flags: Flags) -> Any:
    if (grammar := _grammar_of(flags)) is None:
        refuse_flags(flags, ["lm_weight", "unknown_cost"], "needs a language model; give --lm")
    return grammar


def _grammar_of(flags: Flags) -> Any:
    return read_grammar(flags.get("lm"), flags.get("words"), flags["encoding"])


def read_grammar(lm: str | None, words: str | None, encoding: str | None) -> Any:
    """Return the model of `--lm`, the list of `--words`, or None."""
    if lm is not None and words is not None:
        raise typer.BadParameter("give --lm or --words, not both")
    if words is not None:
        return list(lists.read_counts(words, encoding))
    return None if lm is None else read_model([lm], encoding)
