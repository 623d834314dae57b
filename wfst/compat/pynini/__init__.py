"""Pynini's interface over our machines. It stands for `pywrapfst` too.

Start with `fst`, the mutable machine, whose states, arcs and files are in `mutable`. `builders` and
`operations` have the module's functions, and `algebra` adapts ours to bare labels. `tokens` turns
strings into labels, and `paths` turns them back. `far`, `compiler`, `encoding`, `weights`,
`symbols`, `properties` and `errors` have the other classes. `shims` brings the layer to worker
processes. `lib`, `export` and `examples` are Pynini's subpackages.
"""

from collections.abc import Callable
from typing import Any, NoReturn

from wfst.compat.pynini import errors as _errors
from wfst.compat.pynini.builders import accep, cdrewrite, cross, string_file, string_map
from wfst.compat.pynini.compiler import Compiler
from wfst.compat.pynini.encoding import EncodeMapper
from wfst.compat.pynini.errors import (
    FstArgError,
    FstBadWeightError,
    FstError,
    FstIndexError,
    FstIOError,
    FstOpError,
    FstStringCompilationError,
)
from wfst.compat.pynini.far import Far, FarReader, FarWriter
from wfst.compat.pynini.fst import Fst, FstLike, equal
from wfst.compat.pynini.operations import (
    arcmap,
    arcsort,
    closure,
    compose,
    concat,
    connect,
    decode,
    determinize,
    difference,
    disambiguate,
    encode,
    equivalent,
    intersect,
    invert,
    leniently_compose,
    minimize,
    optimize,
    project,
    prune,
    push,
    randequivalent,
    randgen,
    relabel_pairs,
    relabel_tables,
    replace,
    reverse,
    rmepsilon,
    shortestdistance,
    shortestpath,
    topsort,
    union,
)
from wfst.compat.pynini.properties import FstProperties
from wfst.compat.pynini.symbols import (
    NO_LABEL,
    NO_STATE_ID,
    NO_SYMBOL,
    SymbolTable,
    compact_symbol_table,
    merge_symbol_table,
)
from wfst.compat.pynini.tokens import TokenType, default_token_type, escape, generated_symbols
from wfst.compat.pynini.weights import Arc, Weight, WeightLike, divide, plus, power, times

__all__ = [  # noqa: RUF022
    "Arc", "ArcMapType", "CDRewriteDirection", "CDRewriteMode", "Compiler", "ComposeFilter",
    "DeterminizeType", "EncodeMapper", "EpsNormalizeType", "Far", "FarFileMode", "FarReader",
    "FarType", "FarWriter", "Fst", "FstArgError", "FstBadWeightError", "FstError", "FstIOError",
    "FstIndexError", "FstLike", "FstOpError", "FstProperties", "FstStringCompilationError",
    "MutableFst", "NO_LABEL", "NO_STATE_ID", "NO_SYMBOL", "ProjectType", "QueueType",
    "RandArcSelection", "ReplaceLabelType", "ReweightType", "SortType", "StateMapType",
    "SymbolTable", "SymbolTableView", "TokenType", "VectorFst", "Weight", "WeightLike", "accep",
    "arcmap", "arcsort", "cdrewrite", "closure", "compact_symbol_table", "compose", "concat",
    "connect", "cross", "decode", "default_token_type", "determinize", "difference", "disambiguate",
    "divide", "encode", "equal", "equivalent", "escape", "generated_symbols", "intersect", "invert",
    "leniently_compose", "merge_symbol_table", "minimize", "optimize", "plus", "power", "project",
    "prune", "push", "randequivalent", "randgen", "relabel_pairs", "relabel_tables", "replace",
    "reverse", "rmepsilon", "shortestdistance", "shortestpath", "string_file", "string_map",
    "times", "topsort", "union",
]  # fmt: skip
__version__ = "2.1.7"  # Of the interface.
MutableFst = VectorFst = Fst
SymbolTableView = SymbolTable
ArcMapType = CDRewriteDirection = CDRewriteMode = ComposeFilter = DeterminizeType = str
EpsNormalizeType = FarFileMode = FarType = ProjectType = QueueType = RandArcSelection = str
ReplaceLabelType = ReweightType = SortType = StateMapType = str

_LACKING = (
    "MPdtParentheses PdtParentheses epsnormalize isomorphic mpdt_compose mpdt_expand mpdt_reverse "
    "pdt_compose pdt_expand pdt_replace pdt_reverse pdt_shortestpath reweight statemap synchronize"
)


def _lacking(name: str) -> Callable[..., NoReturn]:
    """Return a stand-in that fails when called, so that a mere import or annotation does not."""
    return lambda *args, **kwargs: _errors.unsupported(name)


_NAMED_AT_RUN_TIME: dict[str, Any] = {name: _lacking(name) for name in _LACKING.split()}
_NAMED_AT_RUN_TIME |= FstProperties.__members__
globals().update(_NAMED_AT_RUN_TIME)
__all__ += list(_NAMED_AT_RUN_TIME)
