"""Weighted finite-state transducers and HMMs: compose, decode, sum, train and draw."""

from wfst import semirings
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
from wfst.core.symbols import Symbols
from wfst.formats.files import read, write
from wfst.formats.tagged import read_tagged
from wfst.machines.fst import Composition, Fst
from wfst.machines.model import Model
from wfst.machines.path import Arc, Path
from wfst.machines.trellis import Trellis, TrellisArc
from wfst.models.hmm import Hmm
from wfst.training.em import TrainingResult, train

__version__ = "0.1.0"

__all__ = [
    "Arc",
    "Composition",
    "DivergenceError",
    "FormatError",
    "Fst",
    "Hmm",
    "InputError",
    "LimitError",
    "Model",
    "NoPathError",
    "Path",
    "Symbols",
    "TrainingResult",
    "Trellis",
    "TrellisArc",
    "UnknownSymbolError",
    "WfstError",
    "WfstWarning",
    "read",
    "read_tagged",
    "semirings",
    "train",
    "write",
]
