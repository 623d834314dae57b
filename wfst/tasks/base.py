"""The base class of the trained tasks, which says how one is saved, loaded and described."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self


class Task(ABC):
    """A trained, immutable object that can be pickled, or written to a .wfst file.

    It is the base of `Speller`, `Classifier`, `Aligner`, `Tagger`, `Recognizer`,
    `DecodingGraph` and `CtcDecoder`.
    """

    _KIND: ClassVar[str]  # The name under which files store the subclass.

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """Return the data to save, by name: arrays, models, tuples of models, or JSON values."""

    @classmethod
    @abstractmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """Rebuild a task from its `_state`. Raises `ValueError` or the like if that is invalid."""

    @abstractmethod
    def _facts(self) -> dict[str, object]:
        """Return the sizes and settings that `repr` and `wfst info` show."""

    def __repr__(self) -> str:
        facts = (f"{name.replace('_', ' ')} {value}" for name, value in self._facts().items())
        return f"<{type(self).__name__}: {', '.join(facts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._from_state, (self._state(),)


def kind_of(task: Task) -> str:
    """Return the name under which files store the class of `task`."""
    return task._KIND


def state_of(task: Task) -> dict[str, Any]:
    """Return the data to save, by name: arrays, models, tuples of models, or JSON values."""
    return task._state()


def task_from_state(kind: type[Task], state: dict[str, Any]) -> Task:
    """Rebuild a task from `state_of` it. Raises `ValueError` or the like if that is invalid."""
    return kind._from_state(state)


def facts_of(task: Task) -> dict[str, object]:
    """Return the sizes and settings of `task`, for people to read."""
    return task._facts()
