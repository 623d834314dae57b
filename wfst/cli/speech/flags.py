"""The arguments and options that several of the speech commands share."""

from enum import StrEnum
from typing import Annotated

import typer

_NEED_CONVERTING = (".m4a", ".mp4", ".aac", ".webm")
RECORDING_SUFFIXES = (".wav", ".flac", ".mp3", ".ogg", ".opus", ".sph", ".npy", *_NEED_CONVERTING)


class TranscriptFormat(StrEnum):
    """How words are printed."""

    TEXT = "text"
    JSON = "json"
    CTM = "ctm"
    SRT = "srt"
    VTT = "vtt"
    TEXTGRID = "textgrid"

    @property
    def is_document(self) -> bool:
        """Whether a file in this format holds just one recording."""
        return self in (self.SRT, self.VTT, self.TEXTGRID)

    @property
    def suffix(self) -> str:
        """The end of a file's name. For text it is not .txt, which a transcript may have."""
        return {"text": ".tsv", "textgrid": ".TextGrid"}.get(self, f".{self}")


Model = Annotated[
    str,
    typer.Argument(
        metavar="MODEL",
        help="From speech train or speech graph. Or a Hugging Face CTC model, by name or folder; "
        "or for its scores, its vocab.json or tokens.txt, or a file from speech decoder.",
    ),
]
Manifest = Annotated[str, typer.Argument(metavar="MANIFEST", help="Lines of path<TAB>words.")]
Lm = Annotated[
    str | None, typer.Option(metavar="FILE", help="An n-gram model, or any acceptor, or JSGF.")
]
WordList = Annotated[str | None, typer.Option(metavar="FILE", help="Words to loop over.")]
MaxActive = Annotated[
    int | None, typer.Option(min=1, help="Keep this many states after each frame.")
]
FrameRate = Annotated[
    float | None,
    typer.Option(
        min=0.001, help="Frames of scores per second; by default 100, or 50 for a vocabulary."
    ),
]

# Output.
Format = Annotated[
    TranscriptFormat,
    typer.Option("--format", case_sensitive=False, help="All but text have times."),
]
OutputFolder = Annotated[
    str | None, typer.Option(metavar="FOLDER", help="Write a file for each recording there.")
]
BareNames = Annotated[
    bool, typer.Option("--bare-names", help="Print no folder or suffix, as NIST's sclite wants.")
]

# For a `CtcDecoder`.
LmWeight = Annotated[
    float | None, typer.Option(min=0, help="CTC: multiply the language model's costs by this.")
]
WordBonus = Annotated[float | None, typer.Option(help="CTC: a reward for each word.")]
UnknownCost = Annotated[
    float | None,
    typer.Option(min=0, help="CTC: the cost of a word that the language model lacks; inf forbids."),
]
HotwordBonus = Annotated[float | None, typer.Option(min=0, help="CTC: the reward for a hotword.")]
MaxMismatch = Annotated[
    float | None,
    typer.Option(min=0, help="CTC: reject speech that fits a grammar so much worse; inf, never."),
]
Blank = Annotated[
    int | None, typer.Option(min=0, metavar="COLUMN", help="CTC: the blank, if it is not found.")
]
CtcLexicon = Annotated[
    str | None, typer.Option(metavar="DICT", help="CTC: the tokens of each word, such as phones.")
]

# For a `CtcNetwork`.
Language = Annotated[
    str | None, typer.Option(metavar="CODE", help="The adapter of a model such as MMS.")
]
Device = Annotated[
    str | None, typer.Option(metavar="NAME", help="Where the network runs; by default cuda or cpu.")
]
Window = Annotated[
    float | None,
    typer.Option(min=4, metavar="SECONDS", help="What the network hears at once; by default 15."),
]
