"""Training checkpoints: the `.wfst` file of the present model, with the state of training too."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from wfst.core.arrays import INF
from wfst.core.atomic_write import FilePath, check_folder, write_atomically
from wfst.core.errors import InputError, require
from wfst.formats.native import models
from wfst.formats.native.container import MAGIC, Arrays, pack, under, unpack, within
from wfst.machines.model import Model, search_graph_of
from wfst.training.checkpoints import Attempt, Saved, Store, store_at
from wfst.training.constraints import ParameterValues, stages_of
from wfst.training.parameters import parameters_of

_POINTS = ("point", "best")
_ANOTHER_MODEL = ""  # A fingerprint that matches none.
_LOGS = ("log_likelihoods", "objectives", "held_out")
_FACTS = [field.name for field in fields(Attempt) if field.name not in (*_POINTS, *_LOGS)]


class _File:
    model: Model  # The start of training, as `check` was given it.

    def __init__(self, path: FilePath) -> None:
        self.path = path

    def check(self, model: Model) -> None:
        models.parts_of(model)
        check_folder(self.path)
        self.model = model

    def load(self) -> Saved | None:
        if not os.path.exists(self.path) or not (data := Path(self.path).read_bytes()):
            return None
        with models.blaming(os.fspath(self.path)):
            header, arrays = unpack(data) if data.startswith(MAGIC) else ({}, {})
            if training := header.get("training"):
                attempts = [
                    _attempt(facts, within(f"training {i}", arrays))
                    for i, facts in enumerate(training["attempts"])
                ]
                _check(attempts)
                fits = all(_is_for(self.model, point) for point in _points(attempts))
                return Saved(training["fingerprint"] if fits else _ANOTHER_MODEL, attempts)
        raise InputError(
            f"{os.fspath(self.path)} is not a checkpoint, and would be overwritten; name a new file"
        )

    def save(self, model: Model, saved: Saved) -> None:
        header, arrays = models.parts_of(model)
        for i, attempt in enumerate(saved.attempts):
            own: Arrays = {name: np.array(getattr(attempt, name), float) for name in _LOGS}
            for name in _POINTS:
                costs, emissions = getattr(attempt, name)
                own |= under(name, {"costs": costs} | models.density_parts(emissions))
            arrays |= under(f"training {i}", own)
        facts = [{name: getattr(attempt, name) for name in _FACTS} for attempt in saved.attempts]
        training = {"fingerprint": saved.fingerprint, "attempts": facts}
        write_atomically(self.path, pack(header | {"training": training}, arrays))


def _attempt(facts: dict[str, Any], arrays: Arrays) -> Attempt:
    parts = {name: within(name, arrays) for name in _POINTS}
    points = {
        name: ParameterValues(own["costs"], models.densities_in(own)) for name, own in parts.items()
    }
    values: dict[str, Any] = facts | points | {name: arrays[name].tolist() for name in _LOGS}
    return Attempt(**values)


def _check(attempts: list[Attempt]) -> None:
    """Raise `ValueError` unless training could have made these attempts."""
    points = _points(attempts)
    require(len({len(costs) for costs, _ in points}) == 1, "the weights do not fit")
    for costs, _ in points:
        require(costs.dtype == np.float64 and np.all(costs > -INF), "a cost is NaN or -inf")
    for attempt in attempts:
        count = len(attempt.objectives)
        fits = len(attempt.log_likelihoods) == count and len(attempt.held_out) in (0, count)
        fits &= type(attempt.number) is type(attempt.updates) is int and attempt.number >= 0
        require(fits and 0 <= attempt.updates < count, "the record of training does not fit")


def _is_for(model: Model, point: ParameterValues) -> bool:
    """Say whether the shapes agree. Which stages of a cascade are trained is not known here."""
    first, *others = stages_of(model)
    own, found = (
        getattr(e, "means", ()) for e in (search_graph_of(first).emissions, point.emissions)
    )
    return np.shape(own) == np.shape(found) and (
        bool(others) or len(point.costs) == len(parameters_of(first).costs)
    )


def _points(attempts: list[Attempt]) -> list[ParameterValues]:
    return [getattr(attempt, name) for attempt in attempts for name in _POINTS]


@store_at.register(str)
@store_at.register(os.PathLike)
def _(place: FilePath) -> Store:
    return _File(place)
