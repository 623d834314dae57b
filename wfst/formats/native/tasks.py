"""Trained tasks in `.wfst` files: each part under its name, as an array, a model or JSON."""

from importlib import import_module
from typing import Any

import numpy as np

from wfst.core.errors import require
from wfst.formats.native import models
from wfst.formats.native.container import Arrays, add_prefix, strip_prefix
from wfst.machines.model import Model
from wfst.tasks.base import Task, kind_of, state_of, task_from_state

# By the kind in a file's header: the module in `wfst.tasks`, imported on demand, and the class.
KINDS = {
    "aligner": ("alignment.aligner", "Aligner"),
    "classifier": ("classification", "Classifier"),
    "crf tagger": ("tagging.linear", "CrfTagger"),
    "ctc decoder": ("speech.ctc.decoder", "CtcDecoder"),
    "decoding graph": ("speech.graphs", "DecodingGraph"),
    "hmm tagger": ("tagging.hmm.tagger", "HmmTagger"),
    "perceptron tagger": ("tagging.linear", "PerceptronTagger"),
    "recognizer": ("speech.recognizer", "Recognizer"),
    "speller": ("spelling.speller", "Speller"),
}
_COST_ARRAYS = "costs", "finals", "backoffs"
_LOWEST_COST = -1e12  # Beside a lower one, the width of a beam is lost in rounding.
_HIGHEST_SAMPLE_RATE = 1_000_000  # Each recording is resampled to a recognizer's rate.


def task_to_parts(task: Task) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays that hold `task`."""
    arrays: Arrays = {}

    def encode(name: str, value: object) -> dict[str, Any]:
        """Return the header's entry for `value`, and add any arrays of it to `arrays`."""
        if isinstance(value, tuple):
            return {"items": [encode(f"{name} {i}", item) for i, item in enumerate(value)]}
        if isinstance(value, np.ndarray):
            arrays[name] = value.ravel()
            return {"shape": value.shape}
        if isinstance(value, Model):
            header, model_arrays = models.model_to_parts(value)
            arrays.update(add_prefix(name, model_arrays))
            return {"model": header}
        return {"value": value}

    parts = {name: encode(name, value) for name, value in state_of(task).items()}
    return {"kind": kind_of(task), "parts": parts}, arrays


def task_from_parts(header: dict[str, Any], arrays: Arrays) -> Task:
    """Check the parts that `task_to_parts` made, and return the task."""
    from wfst.formats.native.schema import SCHEMAS, check_parts

    def decode(name: str, entry: dict[str, Any]) -> object:
        if "items" in entry:
            return tuple(decode(f"{name} {i}", item) for i, item in enumerate(entry["items"]))
        if "shape" in entry:
            return arrays[name].reshape(entry["shape"])
        if "model" in entry:
            return models.model_from_parts(entry["model"], strip_prefix(name, arrays))
        return entry["value"]

    state: dict[str, Any] = {name: decode(name, entry) for name, entry in header["parts"].items()}
    check_parts(state, SCHEMAS.get(header["kind"], {}))
    rate = state.get("rate", 0)
    require(rate <= _HIGHEST_SAMPLE_RATE, f"the sample rate is over {_HIGHEST_SAMPLE_RATE:,}")
    for name, array in arrays.items():
        if name.endswith(_COST_ARRAYS):
            require(array.min(initial=0) > _LOWEST_COST, f"{name} has a cost far below zero")
    module, class_name = KINDS[header["kind"]]
    task_class: type[Task] = getattr(import_module(f"wfst.tasks.{module}"), class_name)
    return task_from_state(task_class, state)
