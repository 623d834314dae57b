"""The types that the parts of a stored task must have. Each task checks that its parts agree.

A schema is one of:

- a type, or a union of types;
- `[schema]`, for a list whose items all match it;
- a tuple of schemas, for a tuple that matches item by item;
- a dict of schemas, for a dict whose values match under those keys that it has;
- an `Array` or an `Either`.
"""

from dataclasses import dataclass
from types import NoneType
from typing import Any, cast

import numpy as np

from wfst.core.errors import require
from wfst.machines.fst import Fst
from wfst.machines.model import Model


@dataclass(frozen=True)
class Array:
    """An array with `ndim` axes. `kind` is NumPy's letter: "f" for floats, "i" for integers."""

    kind: str
    ndim: int = 1


class Either:
    """Matches what any of `schemas` matches."""

    def __init__(self, *schemas: Any) -> None:
        self.schemas = schemas


def check_parts(parts: dict[str, Any], schemas: dict[str, Any]) -> None:
    """Raise `ValueError` if one of `parts` does not match its schema."""
    for name, schema in schemas.items():
        require(name not in parts or _matches(parts[name], schema), f"{name} has a wrong type")


def _matches(value: Any, schema: Any) -> bool:
    match schema:
        case Either():
            return any(_matches(value, each) for each in schema.schemas)
        case Array(kind, ndim):
            return isinstance(value, np.ndarray) and (value.dtype.kind, value.ndim) == (kind, ndim)
        case list([type() as kind]):  # The same as the next case, but fast for long lists.
            return isinstance(value, list) and all(issubclass(t, kind) for t in {*map(type, value)})
        case list([item]):
            return isinstance(value, list) and all(_matches(each, item) for each in value)
        case tuple():
            has_length = isinstance(value, tuple) and len(value) == len(schema)
            return has_length and all(map(_matches, value, schema))
        case dict():
            return isinstance(value, dict) and all(
                _matches(value[k], schema[k]) for k in {*schema} & {*value}
            )
    return isinstance(value, cast(type, schema))


_FLOATS, _INTS, _NAMES = Array("f"), Array("i"), [Either(str, int)]
_WORD_TAG_COUNTS = [str], _INTS, _INTS, _FLOATS
_DIRECTION_MODEL = _FLOATS, _FLOATS, Either(_FLOATS, NoneType)
_COLUMNS = {
    "tags": str,
    "layout": str,
    "word_column": int | None,
    "tag_column": int | None,
    "feature_columns": [int],
}
_TAGGER = {"tags": _NAMES, "scheme": str | None, "columns": _COLUMNS, "keys": _INTS}
_LINEAR_TAGGER = _TAGGER | {
    "costs": _FLOATS,
    "history": [int | float],
    "templates": ([str], int, [str], _INTS, _WORD_TAG_COUNTS),
    "names": [str],
    "words": Either([str], NoneType),
}

# The schema of each part, by the kind of task that a file's header names.
SCHEMAS: dict[str, dict[str, Any]] = {
    "aligner": {
        "vocabularies": [[str]],
        "pairs": _INTS,
        "ways": (_DIRECTION_MODEL, _DIRECTION_MODEL),
    },
    "classifier": {"classes": _NAMES, "prior": _FLOATS},
    "crf tagger": _LINEAR_TAGGER,
    "ctc decoder": {
        "names": [str],
        "blank": int,
        "spellings": [str],
        "lm": Model | None,
        "words": Either([str], NoneType),
        "options": dict,
    },
    "decoding graph": {
        **dict.fromkeys(("machine", "topology", "grammar"), Fst),
        "context": Fst | None,
        "missing": _NAMES,
        "_pauses": {"silence": str | None, "silence_probability": int | float},
    },
    "hmm tagger": _TAGGER
    | {
        "bigrams": Array("f", 2),
        "trigrams": _FLOATS,
        "weights": _FLOATS,
        "words": _WORD_TAG_COUNTS,
    },
    "perceptron tagger": _LINEAR_TAGGER,
    "recognizer": {"phones": [str], "words": [str], "mean": _FLOATS, "loops": _FLOATS},
    "speller": {
        "words": [str],
        "counts": _FLOATS,
        "letters": str,
        "typings": Array("f", 3),
        "insertions": Array("f", 3),
    },
}
