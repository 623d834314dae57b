"""Trained tasks in `.wfst` files: each part under its name, as an array, a model or JSON."""

from importlib import import_module
from typing import Any

import numpy as np

from wfst.core.errors import require
from wfst.formats.native import models
from wfst.formats.native.container import Arrays, under, within
from wfst.machines.model import Model
from wfst.tasks.base import Task, kind_of, state_of, task_from_state

# By a file's kind: the class and its module in `wfst.tasks`, which is imported when it is needed.
KINDS = {
    "aligner": ("alignment.aligner", "Aligner"),
    "classifier": ("classification", "Classifier"),
    "crf tagger": ("tagging.linear", "CrfTagger"),
    "decoding graph": ("speech.graphs", "DecodingGraph"),
    "hmm tagger": ("tagging.hmm.tagger", "HmmTagger"),
    "perceptron tagger": ("tagging.linear", "PerceptronTagger"),
    "recognizer": ("speech.recognizer", "Recognizer"),
    "speller": ("spelling.speller", "Speller"),
}
_COSTS = "costs", "finals", "backoffs"
_LOWEST_COST = -1e12  # Beside a lower one, the width of a beam is lost in rounding.
_HIGHEST_RATE = 1_000_000  # Each recording is resampled to a recognizer's rate.


def parts_of(task: Task) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays that hold `task`."""
    arrays: Arrays = {}

    def entry(name: str, value: object) -> dict[str, Any]:
        if isinstance(value, tuple):
            return {"items": [entry(f"{name} {i}", item) for i, item in enumerate(value)]}
        if isinstance(value, np.ndarray):
            arrays[name] = value.ravel()
            return {"shape": value.shape}
        if isinstance(value, Model):
            header, own = models.parts_of(value)
            arrays.update(under(name, own))
            return {"model": header}
        return {"value": value}

    parts = {name: entry(name, value) for name, value in state_of(task).items()}
    return {"kind": kind_of(task), "parts": parts}, arrays


def task_in(header: dict[str, Any], arrays: Arrays) -> Task:
    """Undo `parts_of`."""
    from wfst.formats.native.schema import FORMS, check_parts

    def value(name: str, entry: dict[str, Any]) -> object:
        if "items" in entry:
            return tuple(value(f"{name} {i}", item) for i, item in enumerate(entry["items"]))
        if "shape" in entry:
            return arrays[name].reshape(entry["shape"])
        if "model" in entry:
            return models.model_in(entry["model"], within(name, arrays))
        return entry["value"]

    state: dict[str, Any] = {name: value(name, entry) for name, entry in header["parts"].items()}
    check_parts(state, FORMS.get(header["kind"], {}))
    require(state.get("rate", 0) <= _HIGHEST_RATE, f"the sample rate is over {_HIGHEST_RATE:,}")
    for name in (name for name in arrays if name.endswith(_COSTS)):
        require(arrays[name].min(initial=0) > _LOWEST_COST, f"{name} has a cost far below zero")
    module, name = KINDS[header["kind"]]
    kind: type[Task] = getattr(import_module(f"wfst.tasks.{module}"), name)
    return task_from_state(kind, state)
