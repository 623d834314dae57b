"""What a trained task shows of itself, so that a file can hold it."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self


class Task(ABC):
    """The base of `Speller`, `Classifier`, `Aligner` and `Tagger`. A task never changes."""

    _KIND: ClassVar[str]

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """Return the parts by name: arrays, models, tuples of models, or what JSON holds."""

    @classmethod
    @abstractmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        """Undo `_state`. Raises `ValueError` or the like if the parts do not fit together."""

    @abstractmethod
    def _facts(self) -> dict[str, object]:
        """Return sizes and settings, for people to read."""

    def __repr__(self) -> str:
        facts = (f"{name.replace('_', ' ')} {value}" for name, value in self._facts().items())
        return f"<{type(self).__name__}: {', '.join(facts)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self)._from_state, (self._state(),)


def kind_of(task: Task) -> str:
    """Return the name of the task's kind, as files store it."""
    return task._KIND


def state_of(task: Task) -> dict[str, Any]:
    """Return the parts of `task` by name: arrays, models, tuples of models, or what JSON holds."""
    return task._state()


def task_from_state(kind: type[Task], state: dict[str, Any]) -> Task:
    """Undo `state_of`. Raises `ValueError` or the like if the parts do not fit together."""
    return kind._from_state(state)


def facts_of(task: Task) -> dict[str, object]:
    """Return the sizes and settings of `task`, for people to read."""
    return task._facts()
