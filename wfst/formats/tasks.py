"""Trained tasks in `.wfst` files: each part under its name, as an array, a model or JSON."""

from typing import Any

import numpy as np

from wfst.formats import native
from wfst.formats.container import Arrays, under, within
from wfst.machines.model import Model
from wfst.tasks.alignment import Aligner
from wfst.tasks.classification import Classifier
from wfst.tasks.speech.graphs import DecodingGraph
from wfst.tasks.speech.recognizer import Recognizer
from wfst.tasks.spelling import Speller
from wfst.tasks.tagging.linear import CrfTagger, PerceptronTagger
from wfst.tasks.tagging.markov import HmmTagger
from wfst.tasks.task import Task

_TASKS: tuple[type[Task], ...] = (
    Aligner,
    Classifier,
    Speller,
    CrfTagger,
    HmmTagger,
    PerceptronTagger,
    DecodingGraph,
    Recognizer,
)
KINDS = {task._KIND: task for task in _TASKS}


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
            header, own = native.parts_of(value)
            arrays.update(under(name, own))
            return {"model": header}
        return {"value": value}

    parts = {name: entry(name, value) for name, value in task._state().items()}
    return {"kind": task._KIND, "parts": parts}, arrays


def task_in(header: dict[str, Any], arrays: Arrays) -> Task:
    """Undo `parts_of`."""

    def value(name: str, entry: dict[str, Any]) -> object:
        if "items" in entry:
            return tuple(value(f"{name} {i}", item) for i, item in enumerate(entry["items"]))
        if "shape" in entry:
            return arrays[name].reshape(entry["shape"])
        if "model" in entry:
            return native.model_in(entry["model"], within(name, arrays))
        return entry["value"]

    state = {name: value(name, entry) for name, entry in header["parts"].items()}
    return KINDS[header["kind"]]._from_state(state)
