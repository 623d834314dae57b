"""Training checkpoints: the `.wfst` file of the present model, with the state of training too."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from wfst.core.errors import InputError
from wfst.core.files import FilePath, check_folder, write_whole
from wfst.formats import native
from wfst.formats.container import MAGIC, Arrays, pack, under, unpack, within
from wfst.machines.model import Model
from wfst.training.checkpoints import Attempt, Saved, Store, store_at
from wfst.training.problem import Point

_POINTS = ("point", "best")
_LOGS = ("log_likelihoods", "objectives", "held_out")
_FACTS = [field.name for field in fields(Attempt) if field.name not in (*_POINTS, *_LOGS)]


class _File:
    def __init__(self, path: FilePath) -> None:
        self.path = path

    def check(self, model: Model) -> None:
        native.parts_of(model)
        check_folder(self.path)

    def load(self) -> Saved | None:
        if not os.path.exists(self.path) or not (data := Path(self.path).read_bytes()):
            return None
        with native.blaming(os.fspath(self.path)):
            header, arrays = unpack(data) if data.startswith(MAGIC) else ({}, {})
            if training := header.get("training"):
                attempts = [
                    _attempt(facts, within(f"training {i}", arrays))
                    for i, facts in enumerate(training["attempts"])
                ]
                return Saved(training["fingerprint"], attempts)
        raise InputError(
            f"{os.fspath(self.path)} is not a checkpoint, and would be overwritten; name a new file"
        )

    def save(self, model: Model, saved: Saved) -> None:
        header, arrays = native.parts_of(model)
        for i, attempt in enumerate(saved.attempts):
            own: Arrays = {name: np.array(getattr(attempt, name), float) for name in _LOGS}
            for name in _POINTS:
                costs, emissions = getattr(attempt, name)
                own |= under(name, {"costs": costs} | native.density_parts(emissions))
            arrays |= under(f"training {i}", own)
        facts = [{name: getattr(attempt, name) for name in _FACTS} for attempt in saved.attempts]
        training = {"fingerprint": saved.fingerprint, "attempts": facts}
        write_whole(self.path, pack(header | {"training": training}, arrays))


def _attempt(facts: dict[str, Any], arrays: Arrays) -> Attempt:
    parts = {name: within(name, arrays) for name in _POINTS}
    points = {name: Point(own["costs"], native.densities_in(own)) for name, own in parts.items()}
    values: dict[str, Any] = facts | points | {name: arrays[name].tolist() for name in _LOGS}
    return Attempt(**values)


@store_at.register(str)
@store_at.register(os.PathLike)
def _(place: FilePath) -> Store:
    return _File(place)
