"""Training checkpoints: the `.wfst` file of the current model, with the state of training added.

`wfst.read` ignores the additions, so a checkpoint also opens as a model.
"""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from wfst.core.arrays import INF
from wfst.core.atomic_write import FilePath, check_folder, write_atomically
from wfst.core.errors import InputError, require
from wfst.formats.native import models
from wfst.formats.native.container import MAGIC, Arrays, add_prefix, pack, strip_prefix, unpack
from wfst.machines.model import Model, search_graph_of
from wfst.training.checkpoints import Checkpoint, CheckpointStore, EmRun, store_at
from wfst.training.constraints import ParameterValues, stages_of
from wfst.training.parameters import parameters_of

# The fields of an `EmRun`, by how they are stored. Their names are keys in files.
_PARAMETER_FIELDS = ("point", "best")
_HISTORY_FIELDS = ("log_likelihoods", "objectives", "held_out")
_SCALAR_FIELDS = [
    field.name for field in fields(EmRun) if field.name not in _PARAMETER_FIELDS + _HISTORY_FIELDS
]
_ANOTHER_MODEL = ""  # A fingerprint that matches no training run.


class _FileStore:
    """The `CheckpointStore` that keeps a checkpoint in a file."""

    model: Model  # The initial model, as `check` was given it.

    def __init__(self, path: FilePath) -> None:
        self.path = path

    def check(self, model: Model) -> None:
        models.model_to_parts(model)  # Raises if a file cannot hold the model.
        check_folder(self.path)
        self.model = model

    def load(self) -> Checkpoint | None:
        if not os.path.exists(self.path) or not (data := Path(self.path).read_bytes()):
            return None
        with models.damage_as_format_error(os.fspath(self.path)):
            header, arrays = unpack(data) if data.startswith(MAGIC) else ({}, {})
            if training := header.get("training"):
                attempts = [
                    _attempt_from_parts(scalars, strip_prefix(f"training {i}", arrays))
                    for i, scalars in enumerate(training["attempts"])
                ]
                _check_attempts(attempts)
                fits = all(
                    _fits_model(self.model, values) for values in _parameter_values(attempts)
                )
                return Checkpoint(training["fingerprint"] if fits else _ANOTHER_MODEL, attempts)
        raise InputError(
            f"{os.fspath(self.path)} is not a checkpoint, and would be overwritten; name a new file"
        )

    def save(self, model: Model, saved: Checkpoint) -> None:
        header, arrays = models.model_to_parts(model)
        for i, attempt in enumerate(saved.attempts):
            arrays |= add_prefix(f"training {i}", _attempt_arrays(attempt))
        scalars = [
            {name: getattr(attempt, name) for name in _SCALAR_FIELDS} for attempt in saved.attempts
        ]
        training = {"fingerprint": saved.fingerprint, "attempts": scalars}
        write_atomically(self.path, pack(header | {"training": training}, arrays))


def _attempt_arrays(attempt: EmRun) -> Arrays:
    arrays: Arrays = {name: np.array(getattr(attempt, name), float) for name in _HISTORY_FIELDS}
    for name in _PARAMETER_FIELDS:
        costs, emissions = getattr(attempt, name)
        arrays |= add_prefix(name, {"costs": costs} | models.densities_to_arrays(emissions))
    return arrays


def _attempt_from_parts(scalars: dict[str, Any], arrays: Arrays) -> EmRun:
    parameters = {}
    for name in _PARAMETER_FIELDS:
        part = strip_prefix(name, arrays)
        parameters[name] = ParameterValues(part["costs"], models.densities_from_arrays(part))
    histories = {name: arrays[name].tolist() for name in _HISTORY_FIELDS}
    arguments: dict[str, Any] = scalars | parameters | histories
    return EmRun(**arguments)


def _check_attempts(attempts: list[EmRun]) -> None:
    """Raise `ValueError` unless training could have made these attempts."""
    all_costs = [costs for costs, _ in _parameter_values(attempts)]
    require(len(set(map(len, all_costs))) == 1, "the weights do not fit")
    for costs in all_costs:
        require(costs.dtype == np.float64 and np.all(costs > -INF), "a cost is NaN or -inf")
    for attempt in attempts:
        count = len(attempt.objectives)
        fits = len(attempt.log_likelihoods) == count and len(attempt.held_out) in (0, count)
        fits &= type(attempt.number) is type(attempt.updates) is int and attempt.number >= 0
        require(fits and 0 <= attempt.updates < count, "the record of training does not fit")


def _fits_model(model: Model, values: ParameterValues) -> bool:
    """Say whether `values` have the shapes of the parameters of `model`."""
    first, *other_stages = stages_of(model)
    expected_means = getattr(search_graph_of(first).emissions, "means", ())
    if np.shape(getattr(values.emissions, "means", ())) != np.shape(expected_means):
        return False
    # Which stages of a cascade are trained is not known here, so its costs are not counted.
    return bool(other_stages) or len(values.costs) == len(parameters_of(first).costs)


def _parameter_values(attempts: list[EmRun]) -> list[ParameterValues]:
    return [getattr(attempt, name) for attempt in attempts for name in _PARAMETER_FIELDS]


@store_at.register(str)
@store_at.register(os.PathLike)
def _file_store(path: FilePath) -> CheckpointStore:
    return _FileStore(path)
