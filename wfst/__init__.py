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
from wfst.core.symbols import FAILURE, OTHER, Symbols
from wfst.formats.files import read, write
from wfst.formats.tables import read_string_map, read_symbols
from wfst.formats.tagged import read_tagged
from wfst.machines.constructors import acceptor, cross, edit_transducer, string_map, union
from wfst.machines.fst import Composition, Fst
from wfst.machines.model import Model
from wfst.machines.path import Arc, Path
from wfst.machines.rules import BOS, EOS, rewrite_rule
from wfst.machines.trellis import Trellis, TrellisArc
from wfst.models.hmm import Hmm
from wfst.training.em import TrainingResult, train

__version__ = "0.1.0"

__all__ = [
    "BOS",
    "EOS",
    "FAILURE",
    "OTHER",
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
    "acceptor",
    "cross",
    "edit_transducer",
    "read",
    "read_string_map",
    "read_symbols",
    "read_tagged",
    "rewrite_rule",
    "semirings",
    "string_map",
    "train",
    "union",
    "write",
]
