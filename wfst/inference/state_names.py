"""The names of states. A machine that has none goes by its state numbers and stores nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.algorithms.compose.epsilon_filter import unpack_state
from wfst.core.arrays import Indices, Longs
from wfst.core.errors import DivergenceError, InputError
from wfst.core.symbols import as_objects

State: TypeAlias = "str | int | tuple[State, ...]"


def as_state(value: object) -> State:
    """Return `value` as a plain state name; raise `InputError` if it cannot be one."""
    if isinstance(value, tuple):
        return tuple(as_state(part) for part in value)
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    raise InputError(f"a state is named {value!r}; use a str, an int or a tuple of them")


def state_text(state: State) -> str:
    """Return a state's name as people write it: a pair is `(a,b)`."""
    return f"({','.join(map(state_text, state))})" if isinstance(state, tuple) else str(state)


class StateNames:
    """The names of a graph's states. This base class names each state by its number."""

    def of(self, states: Indices) -> list[State]:
        """Return the names of `states`."""
        names: list[State] = states.tolist()
        return names

    def take(self, states: Indices) -> "StateNames":
        """Return the names for a new graph whose state i is `states[i]` of this one."""
        return self

    def texts(self, states: Indices) -> list[str]:
        """Return the names of `states` for a message or a picture."""
        return [state_text(name) for name in self.of(states)]

    @contextmanager
    def naming_errors(self) -> Iterator[None]:
        """Put names in place of the state numbers in a `DivergenceError`."""
        try:
            yield
        except DivergenceError as error:
            raise self.named_error(error) from None

    def named_error(self, error: DivergenceError) -> DivergenceError:
        """Return `error` with names in place of its state numbers."""
        return DivergenceError(error.problem, self.of(np.array(error.cycle, int)))


NUMBERED = StateNames()


@dataclass(frozen=True, eq=False)
class ListedStates(StateNames):
    """A stored name for each state."""

    names: NDArray[np.object_]

    def of(self, states: Indices) -> list[State]:
        names: list[State] = self.names.take(states).tolist()
        return names

    def take(self, states: Indices) -> StateNames:
        return ListedStates(self.names.take(states))


@dataclass(frozen=True, eq=False)
class PairedStates(StateNames):
    """The states of a composition, named on demand.

    A pair can occur twice: the copy in which the epsilon filter holds the right machine back has
    a third part, "held".
    """

    left: StateNames
    right: StateNames
    keys: Longs  # By state: the pair and the filter's flag, packed.

    def of(self, states: Indices) -> list[State]:
        left, right, held = map(np.asarray, unpack_state(self.keys[states]))  # type: ignore[arg-type]
        parts = zip(self.left.of(left), self.right.of(right), held.tolist(), strict=True)
        return [(a, b, "held") if is_held else (a, b) for a, b, is_held in parts]

    def take(self, states: Indices) -> StateNames:
        return PairedStates(self.left, self.right, self.keys[states])


@dataclass(frozen=True, eq=False)
class CopiedStates(StateNames):
    """The states of a graph that is searched in a model's place. Several may share a name."""

    names: StateNames
    origins: Indices  # By state: the model's state.

    def of(self, states: Indices) -> list[State]:
        return self.names.of(self.origins[states])

    def take(self, states: Indices) -> StateNames:
        return CopiedStates(self.names, self.origins[states])


def listed_states(names: Sequence[State]) -> StateNames:
    """Return the given names, or `NUMBERED` if each is its own position."""
    if all(type(name) is int and name == i for i, name in enumerate(names)):
        return NUMBERED
    return ListedStates(as_objects(names))


def paired_states(left: StateNames, right: StateNames, keys: Longs) -> StateNames:
    """Return the names of a composition's states: pairs, unless neither side has names."""
    return NUMBERED if left is NUMBERED and right is NUMBERED else PairedStates(left, right, keys)
