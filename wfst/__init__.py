"""Weighted finite-state transducers and HMMs: compose, decode, sum, train and draw.

Start with `Hmm`, `Fst` and `Cascade`, which are all a `Model`, and with `read` and `train`. The
modules `decoders`, `semirings`, `speech` and `torch` are public too. The subpackages are not: to
read the source, begin at `machines`, and see docs/architecture.md.
"""

import importlib as _importlib
import typing as _typing

from wfst import decoders, semirings
from wfst.core.errors import (
    DivergenceError,
    FormatError,
    InputError,
    LimitError,
    NoPathError,
    UnknownSymbolError,
    WfstError,
    WfstWarning,
)
from wfst.core.moved import serve_old_modules as _serve_old_modules
from wfst.core.symbols import FAILURE, OTHER, Symbols
from wfst.drawing.picture import Picture
from wfst.formats.corpora.lines import Corpus
from wfst.formats.corpora.tagged import read_tagged
from wfst.formats.dispatch import read, write
from wfst.formats.native import checkpoints as _checkpoints  # noqa: F401  It registers the store for paths.
from wfst.formats.tables import read_string_map, read_symbols
from wfst.inference.emissions import Emissions
from wfst.inference.path import Arc, Path
from wfst.inference.text_batches import Words
from wfst.machines.builders.from_strings import acceptor, cross, edit_transducer, string_map, union
from wfst.machines.builders.rewrite_rule import BOS, EOS, rewrite_rule
from wfst.machines.cascade import Cascade
from wfst.machines.fst import Composition, Fst
from wfst.machines.model import Model
from wfst.machines.trellis import Trellis, TrellisArc
from wfst.models.gaussian.emissions import GaussianMixtures, Gaussians
from wfst.models.hmm.model import Hmm
from wfst.models.hmm.segmental_kmeans import segmental_kmeans
from wfst.models.ngram.classes import brown_clusters, class_ngram
from wfst.models.ngram.model import NGram, Perplexity
from wfst.training.constraints import parameters
from wfst.training.em import TrainingResult, expected_counts, train
from wfst.training.examples import Example
from wfst.training.parameters import Parameter

if _typing.TYPE_CHECKING:
    from wfst import speech
    from wfst.tasks.alignment.aligner import Aligner
    from wfst.tasks.classification import Classifier
    from wfst.tasks.spelling.speller import Correction, Speller
    from wfst.tasks.tagging.evaluation import Evaluation
    from wfst.tasks.tagging.hmm.tagger import HmmTagger
    from wfst.tasks.tagging.linear import CrfTagger, PerceptronTagger
    from wfst.tasks.tagging.tagger import Tagger, Tagging

__version__ = "0.1.0"

__all__ = [
    "BOS",
    "EOS",
    "FAILURE",
    "OTHER",
    "Aligner",
    "Arc",
    "Cascade",
    "Classifier",
    "Composition",
    "Corpus",
    "Correction",
    "CrfTagger",
    "DivergenceError",
    "Emissions",
    "Evaluation",
    "Example",
    "FormatError",
    "Fst",
    "GaussianMixtures",
    "Gaussians",
    "Hmm",
    "HmmTagger",
    "InputError",
    "LimitError",
    "Model",
    "NGram",
    "NoPathError",
    "Parameter",
    "Path",
    "PerceptronTagger",
    "Perplexity",
    "Picture",
    "Speller",
    "Symbols",
    "Tagger",
    "Tagging",
    "TrainingResult",
    "Trellis",
    "TrellisArc",
    "UnknownSymbolError",
    "WfstError",
    "WfstWarning",
    "Words",
    "acceptor",
    "brown_clusters",
    "class_ngram",
    "cross",
    "decoders",
    "edit_transducer",
    "expected_counts",
    "parameters",
    "read",
    "read_string_map",
    "read_symbols",
    "read_tagged",
    "rewrite_rule",
    "segmental_kmeans",
    "semirings",
    "speech",
    "string_map",
    "train",
    "union",
    "write",
]

_serve_old_modules()

# The tasks are imported when they are first used, so that a small job starts sooner.
_TASKS = {
    "Aligner": "alignment.aligner",
    "Classifier": "classification",
    "Correction": "spelling.speller",
    "Speller": "spelling.speller",
    "Evaluation": "tagging.evaluation",
    "CrfTagger": "tagging.linear",
    "PerceptronTagger": "tagging.linear",
    "HmmTagger": "tagging.hmm.tagger",
    "Tagger": "tagging.tagger",
    "Tagging": "tagging.tagger",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "speech":
            return _importlib.import_module("wfst.speech")
        if name not in _TASKS:
            raise AttributeError(f"module 'wfst' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"wfst.tasks.{_TASKS[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
