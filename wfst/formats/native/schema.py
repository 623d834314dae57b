"""The types that the parts of a stored task must have. Each task checks that its parts agree.

A form is a type; `[form]` for a list of such; a tuple of forms, item by item; a dict of forms for
those keys that are present; an `Array`; or an `Either`.
"""

from dataclasses import dataclass
from types import NoneType
from typing import Any, cast

import numpy as np

from wfst.core.errors import require
from wfst.machines.fst import Fst


@dataclass(frozen=True)
class Array:
    """An array with so many axes. `kind` is NumPy's letter: "f" for floats, "i" for integers."""

    kind: str
    axes: int = 1


class Either:
    """Any one of some forms."""

    def __init__(self, *forms: Any) -> None:
        self.forms = forms


def check_parts(parts: dict[str, Any], forms: dict[str, Any]) -> None:
    """Raise `ValueError` if one of `parts` has not its form."""
    for name, form in forms.items():
        require(name not in parts or _fits(parts[name], form), f"{name} has a wrong type")


def _fits(value: Any, form: Any) -> bool:
    match form:
        case Either():
            return any(_fits(value, each) for each in form.forms)
        case Array(kind, axes):
            return isinstance(value, np.ndarray) and (value.dtype.kind, value.ndim) == (kind, axes)
        case list([type() as kind]):
            return isinstance(value, list) and all(issubclass(t, kind) for t in {*map(type, value)})
        case list([item]):
            return isinstance(value, list) and all(_fits(each, item) for each in value)
        case tuple():
            is_alike = isinstance(value, tuple) and len(value) == len(form)
            return is_alike and all(map(_fits, value, form))
        case dict():
            return isinstance(value, dict) and all(
                _fits(value[k], form[k]) for k in {*form} & {*value}
            )
    return isinstance(value, cast(type, form))


_FLOATS, _INTS, _NAMES = Array("f"), Array("i"), [Either(str, int)]
_TALLIES = [str], _INTS, _INTS, _FLOATS
_WAY = _FLOATS, _FLOATS, Either(_FLOATS, NoneType)
_COLUMNS = {
    "tags": str,
    "layout": str,
    "word_column": int | None,
    "tag_column": int | None,
    "feature_columns": [int],
}
_TAGGER = {"tags": _NAMES, "scheme": str | None, "columns": _COLUMNS, "keys": _INTS}
_LINEAR = _TAGGER | {
    "costs": _FLOATS,
    "history": [int | float],
    "templates": ([str], int, [str], _INTS, _TALLIES),
    "names": [str],
    "words": Either([str], NoneType),
}

# By a file's kind.
FORMS: dict[str, dict[str, Any]] = {
    "aligner": {"vocabularies": [[str]], "pairs": _INTS, "ways": (_WAY, _WAY)},
    "classifier": {"classes": _NAMES, "prior": _FLOATS},
    "crf tagger": _LINEAR,
    "decoding graph": {
        **dict.fromkeys(("machine", "topology", "grammar"), Fst),
        "context": Fst | None,
        "missing": _NAMES,
        "_pauses": {"silence": str | None, "silence_probability": int | float},
    },
    "hmm tagger": _TAGGER
    | {"bigrams": Array("f", 2), "trigrams": _FLOATS, "weights": _FLOATS, "words": _TALLIES},
    "perceptron tagger": _LINEAR,
    "recognizer": {"phones": [str], "words": [str], "mean": _FLOATS, "loops": _FLOATS},
    "speller": {
        "words": [str],
        "counts": _FLOATS,
        "letters": str,
        "typings": Array("f", 3),
        "insertions": Array("f", 3),
    },
}
