"""Answers lines of input one by one, though the work may be done in batches."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import typer

import wfst
from wfst.cli import common
from wfst.formats.text import Line
from wfst.machines.model import encoder_of

_ABOUT_A_LINE = *common.LINE_ERRORS, wfst.InputError
_LINES_A_BATCH, _LINES_FOR_A_CLUSTER = 2000, 100_000


class Item(NamedTuple):
    """A line, how to read its symbols, and its answer if a batch has found that."""

    line: Line
    read: Callable[[Line], list[Any]]
    chars: bool
    found: Any = None


class Lines(NamedTuple):
    """The input of a command."""

    text: str | None
    file: str | None
    encoding: str | None
    model: wfst.Model
    chars: bool

    def answered(
        self, at_once: Callable[[list[Any], Any], Any] | None, scheduler: str | None
    ) -> Iterator[Item]:
        """Yield the lines. Those that come down a pipe are not kept waiting, but for a cluster."""
        lines = common.input_lines(self.text, self.file, self.encoding)
        if at_once is None or not (scheduler or common.is_stored(self.text, self.file)):
            yield from (Item(line, self._read, self.chars) for line in lines)
            return
        with common.executor_at(scheduler) as executor:
            for some in _batches(lines, _LINES_FOR_A_CLUSTER if executor else _LINES_A_BATCH):
                batch, found = {}, {}
                for line in some:
                    with suppress(*_ABOUT_A_LINE):
                        batch[line] = self._read(line)
                for kept in batch.items(), filter(self._is_readable, batch.items()):
                    with suppress(*_ABOUT_A_LINE):  # A line without an answer finds its own fault.
                        own = dict(kept)
                        found = dict(zip(own, at_once(list(own.values()), executor), strict=True))
                        break
                read = batch.__getitem__
                for line in some:
                    yield Item(
                        line, read if line in batch else self._read, self.chars, found.get(line)
                    )

    def _is_readable(self, item: tuple[Line, list[Any]]) -> bool:
        observer = encoder_of(self.model)
        with suppress(*_ABOUT_A_LINE):
            return observer.rows(observer.tokens(item[1]), 0) is not None
        return False

    def _read(self, line: Line) -> list[Any]:
        return common.observed_in(line, self.model, self.chars)


def _batches(lines: Iterator[Line], size: int) -> Iterator[list[Line]]:
    """If the file cannot be read to its end, the lines before the fault still come."""
    some: list[Line] = []
    try:
        for line in lines:
            some.append(line)
            if len(some) == size:
                yield some
                some = []
    except wfst.WfstError:
        yield some
        raise
    yield some


def for_each(
    items: Iterable[Item],
    answer: Callable[[list[Any], Any], str],
    failure: Callable[[list[Any], str], str],
    then: Callable[[list[Any], int], None] = lambda tokens, number: None,
) -> None:
    """Print one line for each item. One that fails is reported, and the rest go on."""
    failed = False
    for line, read, chars, found in items:
        tokens: list[Any] = []
        errors: list[wfst.WfstError] = []
        try:
            tokens = read(line)
            result = answer(tokens, found)
        except _ABOUT_A_LINE as error:
            result = failure(tokens, str(error))
            errors.append(error)
        print(result, flush=found is None)
        try:
            if all(isinstance(error, wfst.NoPathError) for error in errors):
                then(tokens, line.number)
        except (wfst.InputError, wfst.LimitError) as error:
            errors.append(error)
        for problem in errors:
            placed = isinstance(problem, wfst.FormatError)
            is_joined = (
                isinstance(problem, wfst.UnknownSymbolError) and not chars and len(tokens) == 1
            )
            hint = " For characters, pass --chars." * is_joined
            common.complain(
                problem if placed else f"{line.file}, line {line.number}: {problem}{hint}"
            )
            failed = True
    if failed:
        raise typer.Exit(1)
