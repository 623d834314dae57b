"""The commands that make a model: `speech train`, `speech graph` and `speech decoder`."""

from typing import Annotated

import typer

import wfst
from wfst import speech
from wfst.cli.errors import blame_lines, one_item_per_line
from wfst.cli.options import Beam, Encoding, RequiredOutput, TaskOutput, Workers
from wfst.cli.speech import flags
from wfst.cli.speech.flags import Lm, Manifest, WordList
from wfst.cli.speech.models import load_model, read_grammar
from wfst.core.errors import warn
from wfst.formats.dispatch import format_for
from wfst.formats.lexicon import has_stress, read_phone_names
from wfst.formats.manifest import locate_file, manifest_lines
from wfst.tasks.speech.columns import BLANK_NAMES

Dictionary = Annotated[str, typer.Option(metavar="DICT", help="In CMUdict's or Kaldi's format.")]
Stress = Annotated[bool, typer.Option("--stress", help="Keep the digits on CMUdict's vowels.")]


def train(
    manifest: Manifest,
    lexicon: Dictionary,
    output: TaskOutput,
    states: Annotated[int, typer.Option(min=1, help="HMM states per phone.")] = 3,
    mixtures: Annotated[int, typer.Option(min=1, help="The most Gaussians in a state.")] = 16,
    iterations: Annotated[int, typer.Option(min=1, help="EM iterations per mixture size.")] = 4,
    rate: Annotated[int | None, typer.Option(min=2000, help="Resample to this many Hz.")] = None,
    stress: Stress = False,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Train phone models on recordings and their words."""
    entries = list(manifest_lines(manifest, encoding))
    with blame_lines(examples=one_item_per_line([line for line, _, _ in entries])):
        recognizer = speech.Recognizer.train(
            [(locate_file(name, manifest), words) for _, name, words in entries],
            speech.read_lexicon(lexicon, stress=stress, encoding=encoding),
            states=states,
            mixtures=mixtures,
            iterations=iterations,
            rate=rate,
            workers=workers,
        )
    wfst.write(recognizer, output)


def graph(
    lexicon: Dictionary,
    output: RequiredOutput,
    phones: Annotated[
        str, typer.Option(metavar="FILE", help="The phones of the score columns, or a vocab.json.")
    ],
    lm: Lm = None,
    words: WordList = None,
    blank: Annotated[
        int | None, typer.Option(min=0, metavar="COLUMN", help="Use CTC, with this blank.")
    ] = None,
    states: Annotated[int, typer.Option(min=1, help="Score columns per phone, without CTC.")] = 3,
    silence: Annotated[
        str | None, typer.Option(help="A phone that may come between words.")
    ] = None,
    stress: Stress = False,
    encoding: Encoding = None,
) -> None:
    """Build a decoding graph for scores of your own."""
    names, grammar = read_phone_names(phones, encoding), read_grammar(lm, words, encoding)
    if blank is None:
        topology = speech.hmm_topology([n for n in names if n != "<eps>"], states=states)
    else:
        if states not in (1, 3):
            warn("CTC has one column for each phone, so --states is not used with --blank")
        if blank == 0 and names[0] == "<eps>" and "".join(names[1:2]).lower() in BLANK_NAMES[:2]:
            del names[0]  # In a table of labels, as EESEN writes, epsilon has no column.
        topology = speech.ctc_topology(names, blank=blank)
    keep_stress = stress or any(map(has_stress, names))
    dictionary = speech.read_lexicon(lexicon, stress=keep_stress, encoding=encoding)
    with blame_lines(lexicon=lexicon, topology=phones):
        built = speech.DecodingGraph(
            topology, dictionary, dictionary.words if grammar is None else grammar, silence=silence
        )
    wfst.write(built if format_for(output) == "wfst" else built.machine, output)


def decoder(
    context: typer.Context,
    model: Annotated[
        str,
        typer.Argument(
            metavar="MODEL", help="A Hugging Face CTC model, or its vocab.json or tokens.txt."
        ),
    ],
    output: TaskOutput,
    lm: Lm = None,
    words: WordList = None,
    lm_weight: flags.LmWeight = None,
    word_bonus: flags.WordBonus = None,
    unknown_cost: flags.UnknownCost = None,
    hotword_bonus: flags.HotwordBonus = None,
    beam: Beam = None,
    max_active: flags.MaxActive = None,
    max_mismatch: flags.MaxMismatch = None,
    blank: flags.Blank = None,
    lexicon: flags.CtcLexicon = None,
    language: flags.Language = None,
    frame_rate: flags.FrameRate = None,
    encoding: Encoding = None,
) -> None:
    """Save a CTC decoder with its language model, which then loads at once."""
    loaded = load_model(context.params)
    if not loaded.is_ctc:
        raise wfst.FormatError("this is a graph; give a CTC model, or its vocabulary", model)
    wfst.write(loaded.decoder, output)
