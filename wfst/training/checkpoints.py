"""Where training has got to, and how that is kept between processes."""

import hashlib
from dataclasses import dataclass, field
from functools import singledispatch
from typing import NamedTuple, Protocol

from wfst.core.errors import InputError
from wfst.machines.model import Model
from wfst.training.constraints import Constraints, ParameterValues
from wfst.training.e_step import digest_of
from wfst.training.e_step_sharded import Data


@dataclass
class Attempt:
    """Training from one start. `point` is not yet scored if the lists end at the one before it."""

    number: int
    point: ParameterValues
    best: ParameterValues  # What the attempt gives: `point`, or an earlier one that held-out data prefers.
    updates: int = 0  # How many led to `best`.
    log_likelihoods: list[float] = field(default_factory=list)
    objectives: list[float] = field(default_factory=list)
    held_out: list[float] = field(default_factory=list)
    stopped: str = ""

    @property
    def merit(self) -> float:
        return (self.held_out or self.objectives)[self.updates]


class Saved(NamedTuple):
    """The attempt under way, last; before it, the best finished one, if there is any."""

    fingerprint: str
    attempts: list[Attempt]


class Store(Protocol):
    """A place for one checkpoint."""

    def check(self, model: Model) -> None:
        """Raise now what saving a model like this one would raise."""

    def load(self) -> Saved | None:
        """Return what was last saved, if anything."""

    def save(self, model: Model, saved: Saved) -> None:
        """Replace the checkpoint, whole or not at all."""


@singledispatch
def store_at(place: object) -> Store:
    """Return the store that `checkpoint=` names. The file formats register one for paths."""
    raise InputError(f"checkpoint is {place!r}; give the path of a file")


def fingerprint(rules: Constraints, data: list[Data], options: object) -> str:
    """Digest all that settles the course of training."""
    own = digest_of([data[0].problem.start.costs, rules.ties, rules.locked, rules.pseudocounts])
    parts = [repr(options).encode(), own, *(examples.digest() for examples in data)]
    return hashlib.sha256(b"".join(parts)).hexdigest()
