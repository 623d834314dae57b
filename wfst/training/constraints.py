"""The parameters of the stages that are trained, end to end, and the rules for changing them."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, offsets_of
from wfst.core.errors import InputError, warn
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_choice
from wfst.core.validation import as_floats
from wfst.inference.emissions import Emissions
from wfst.machines.cascade import Cascade, max_arcs_of
from wfst.machines.model import Model, search_graph_of
from wfst.training.m_step import MStep
from wfst.training.parameters import (
    KINDS,
    MODES,
    NO_GROUP,
    Mode,
    Parameter,
    SumGroups,
    has_parameters,
    parameters_of,
)

Locked: TypeAlias = str | Iterable[str] | Iterable[bool] | Callable[[Parameter], object] | None
Tied: TypeAlias = Iterable[Hashable] | Callable[[Parameter], Hashable] | None
Pseudocount: TypeAlias = (
    float | Mapping[str, float] | Iterable[float] | Callable[[Parameter], float]
)

_DENSITIES = Parameter(0, "emission", None, None, None, None, 1.0)  # Continuous ones, as a whole.


class ParameterValues(NamedTuple):
    """Values for all that is trained."""

    costs: Floats
    emissions: Emissions | None


def stages_of(model: Model) -> list[Model]:
    """Return the stages of a cascade, or the model itself."""
    return model.stages if isinstance(model, Cascade) else [model]


def parameters(model: Model) -> list[Parameter]:
    """Return the weights that `train` can change, stage by stage.

    An `Fst` has its `arcs()` and then a final weight for each state. An `Hmm` has a start
    probability for each state, its transitions, any stop probabilities, and its emissions. An
    `NGram` in a cascade has none.

    >>> parameters(wfst.acceptor("a"))[0]
    Parameter(stage=0, kind='arc', source=0, target=1, input='a', output='a', probability=1.0)
    """
    stages = compress(enumerate(stages_of(model)), trainable(model))
    return [each for place, stage in stages for each in parameters_of(stage).describe(place)]


def trainable(model: Model) -> list[bool]:
    """Mark the stages that have parameters; if none has, all, so that one says why not."""
    marks = [has_parameters(stage) for stage in stages_of(model)]
    return marks if any(marks) else [True] * len(marks)


class TrainableModel:
    """`trained` holds the parameters of each stage that is not fixed, by its place."""

    def __init__(self, model: Model, normalize: Mode | Sequence[Mode] = "joint") -> None:
        if not isinstance(model, Model):
            parameters_of(model)
        self.model, self.stages = model, stages_of(model)
        self.modes = _modes(normalize, len(self.stages))
        self.trained = {
            place: parameters_of(stage)
            for place, stage in enumerate(self.stages)
            if self.modes[place] != "fixed"
        }
        if not self.trained:
            raise InputError('every stage is "fixed", so there is nothing to train')
        costs = [part.costs for part in self.trained.values()]
        bounds = offsets_of(np.array(list(map(len, costs)))).tolist()
        self.spans = dict(zip(self.trained, map(slice, bounds, bounds[1:]), strict=True))
        self.start = ParameterValues(
            np.concatenate(costs), search_graph_of(self.stages[0]).emissions
        )

    def model_at(self, point: ParameterValues) -> Model:
        """Return the model with these values."""
        stages = list(self.stages)
        for place, part in self.trained.items():
            stages[place] = part.model_with(point.costs[self.spans[place]], point.emissions)
        if isinstance(self.model, Cascade):
            return Cascade(*stages, max_arcs=max_arcs_of(self.model))
        return stages[0]

    def groups(self) -> SumGroups:
        """Return the groups of all the stages, numbered apart."""
        parts, count = [], 0
        for place, part in self.trained.items():
            first, parameters, groups = part.groups(self.modes[place])
            first = np.where(first == NO_GROUP, NO_GROUP, first + count) if count else first
            parts.append((first, parameters + self.spans[place].start, groups + count))
            count = max(count, int(first.max(initial=0)) + 1)
        return SumGroups(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def described(self) -> list[Parameter]:
        return [each for place, part in self.trained.items() for each in part.describe(place)]

    def by_kind(self, option: str, values: Mapping[str, Any], otherwise: Any) -> list[Any]:
        """Return the value for each parameter's kind."""
        for kind in values:
            check_choice(f"a kind in {option}", kind, KINDS)
        kinds = [kind for part in self.trained.values() for kind in part.kinds()]
        present = dict.fromkeys(kinds + ["emission"] * (self.start.emissions is not None))
        if values and present.keys().isdisjoint(values):
            warn(f"{option} has no effect, since the kinds in training are {listing([*present])}")
        return [values.get(kind, otherwise) for kind in kinds]

    def by_parameter(self, option: str, given: object) -> list[Any]:
        """Return the value for each parameter, from a function or a list like `parameters`'."""
        if callable(given):
            return list(map(given, self.described))
        sizes = [len(parameters_of(stage).costs) for stage in self.stages]
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | set)
        values = list(given) if is_list else []  # type: ignore[call-overload]
        if len(values) != sum(sizes):
            found = f"has {len(values):,} items" if is_list else f"is {given!r}"
            raise InputError(
                f"{option} {found}; give a function of a Parameter, or a list with a value for "
                f"each of the {sum(sizes):,} in wfst.parameters(model)"
            )
        bounds = offsets_of(np.array(sizes))
        return [value for i in self.trained for value in values[bounds[i] : bounds[i + 1]]]


class Constraints:
    """How counts become parameters."""

    def __init__(
        self, problem: TrainableModel, tied: Tied, locked: Locked, pseudocount: Pseudocount
    ):
        costs, emissions = problem.start
        self.ties = _ties(problem, tied)
        self.locked, kinds = _locks(problem, locked)
        if emissions is not None and callable(locked) and locked(_DENSITIES):
            kinds = ["emission"]
        self.update = MStep(costs, problem.groups(), self.ties, self.locked)
        for i in self.update.without_room()[:1]:
            raise InputError(
                Message(
                    f"the locked weights leave nothing for {problem.described[i]}; unlock some, "
                    "or choose a mode of ",
                    Option("normalize"),
                    " in which they do not sum to 1 together with it",
                )
            )
        for i in self.update.held_apart(costs)[:1]:
            warn(
                f"{problem.described[i]} is tied to a weight that keeps its value, so both stay as "
                "they are, and differ; start them equal"
            )
        self.pseudocounts = _pseudocounts(problem, pseudocount) * self.update.moves
        self._with_prior = np.flatnonzero(self.pseudocounts)
        self.fits_emissions = (
            0 in problem.trained
            and "emission" not in kinds
            and all(hasattr(emissions, name) for name in ("statistics", "updated"))
        )

    def log_prior(self, point: ParameterValues) -> float:
        """Return the log of the Dirichlet prior's density, but for a constant."""
        return -float(self.pseudocounts[self._with_prior] @ point.costs[self._with_prior])

    def maximized(
        self, point: ParameterValues, counts: Floats, statistics: Floats | None
    ) -> ParameterValues:
        """Return the values that fit the counts best."""
        emissions: Any = point.emissions
        counts = counts + self.pseudocounts if len(self._with_prior) else counts
        fitted = emissions if statistics is None else emissions.updated(statistics)
        return ParameterValues(self.update(counts, point.costs), fitted)

    def randomized(
        self, point: ParameterValues, frames: Floats | None, random: np.random.Generator
    ) -> ParameterValues:
        """Return random values that keep the zeros, the ties and the locks."""
        emissions: Any = point.emissions
        if self.fits_emissions and hasattr(emissions, "randomized"):
            emissions = emissions.randomized(frames, random)
        counts = random.exponential(size=len(point.costs)) * self.update.moves
        return ParameterValues(self.update(counts, point.costs), emissions)


def _modes(normalize: Mode | Sequence[Mode], count: int) -> list[Mode]:
    modes: list[Any] = (
        list(normalize) if isinstance(normalize, list | tuple) else [normalize] * count
    )
    for mode in modes:
        check_choice("normalize", mode, MODES)
    if len(modes) != count:
        raise InputError(
            f"normalize has {len(modes)} modes ({listing(modes)}), but there "
            f"{'is 1 stage' if count == 1 else f'are {count} stages'}; give one, or one for each"
        )
    return modes


def _ties(problem: TrainableModel, tied: Tied) -> Indices:
    if tied is None:
        return np.full(len(problem.start.costs), -1, np.int32)
    numbers: dict[Hashable, int] = {}
    keys = problem.by_parameter("tied", tied)
    for key in (key for key in keys if isinstance(key, bool) or not isinstance(key, Hashable)):
        raise InputError(f"tied gives {key!r}; give a str, number or tuple to share, or else None")
    return np.array([-1 if k is None else numbers.setdefault(k, len(numbers)) for k in keys], int)


def _locks(problem: TrainableModel, locked: Locked) -> tuple[Flags, list[str]]:
    """Return which parameters are locked, and the kinds that were named."""
    given: Any = [locked] if isinstance(locked, str) else [] if locked is None else locked
    if isinstance(given, Iterable):
        given = list(given)
        if not given:
            return np.zeros(len(problem.start.costs), np.bool_), []
        if all(isinstance(kind, str) for kind in given):
            return np.array(problem.by_kind("locked", dict.fromkeys(given, True), False)), given
    return np.array(list(map(bool, problem.by_parameter("locked", given))), np.bool_), []


def _pseudocounts(problem: TrainableModel, given: Pseudocount) -> Floats:
    values: object = given
    if isinstance(given, Mapping):
        values = problem.by_kind("pseudocount", given, 0.0)
    elif not isinstance(given, int | float | np.number):
        values = problem.by_parameter("pseudocount", given)
    counts = as_floats(values, "pseudocount")
    for count in counts[~((counts >= 0) & (counts < INF))][:1]:
        raise InputError(f"pseudocount is {count}; give a finite number, 0 or more")
    return counts
