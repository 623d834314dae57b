"""The loop of every command that prints an answer for each line of input.

Lines are answered in batches, for speed. A bad line is isolated from its batch, reported with its
number, and given a placeholder in the output; the other lines go on, and the exit status is 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import typer

import wfst
from wfst.cli.errors import blame_lines, one_item_per_line, report, word_message
from wfst.cli.options import PrintFormat
from wfst.cli.output import as_json
from wfst.core.errors import locate, problem_of
from wfst.formats.text import Line

BATCH_SIZE = 2000  # In lines.


class LineHandler(ABC):
    """What a command does with its lines. An item is a line after `parse`."""

    # The errors that fail one line. Any other ends the command.
    line_errors: tuple[type[wfst.WfstError], ...] = (
        wfst.FormatError,
        wfst.LimitError,
        wfst.NoPathError,
        wfst.UnknownSymbolError,
    )

    @abstractmethod
    def parse(self, line: Line) -> Any:
        """Return the line's item."""

    @abstractmethod
    def answer(self, item: Any) -> str:
        """Return the text to print for one item."""

    @abstractmethod
    def answer_batch(self, items: list[Any]) -> Sequence[str | None]:
        """Return the text for each item, or None to leave an item to `answer`."""

    @abstractmethod
    def placeholder(self, item: Any, problem: str) -> str:
        """Return the text to print for a line that failed. `item` is None if `parse` failed."""

    def is_valid(self, item: Any) -> bool:
        """Return False if a cheap test shows that `item` would fail its batch."""
        return True

    def hint(self, line: Line, error: wfst.WfstError) -> str:
        """Return advice to append to the report of `error`."""
        return ""

    def after_line(self, item: Any, number: int) -> None:  # noqa: B027
        """Do any further work for a line that was answered, or that has no path."""


class TextHandler(LineHandler):
    """Answers lines as plain text, by a function from a list of texts to a list of answers."""

    def __init__(self, answers: Callable[[list[str]], list[str]], style: PrintFormat) -> None:
        self._answers, self._style = answers, style

    def parse(self, line: Line) -> str:
        return line.checked().text

    def answer(self, item: str) -> str:
        return self._answers([item])[0]

    def answer_batch(self, items: list[str]) -> list[str]:
        return self._answers(items)

    def placeholder(self, item: str | None, problem: str) -> str:
        return as_json(output=None, error=problem) if self._style == PrintFormat.JSON else ""


def answer_lines(lines: Iterable[Line], handler: LineHandler, batch_size: int) -> None:
    """Print an answer for each line, in order, and exit with status 1 if any line failed.

    With a `batch_size` of 1, each line is answered and flushed before the next is read.
    """
    has_failed = False
    for batch in _batches(lines, batch_size):
        items = _parse_lines(batch, handler) if batch_size > 1 else {}
        answers = _answer_together(batch, items, handler)
        texts = [text for text in answers.values() if text is not None]
        if len(texts) == len(batch) > 1 and type(handler).after_line is LineHandler.after_line:
            print("\n".join(texts), flush=True)
            continue
        for i, line in enumerate(batch):
            is_last = i == len(batch) - 1
            has_failed |= not _finish_line(line, items.get(i), answers.get(i), handler, is_last)
    if has_failed:
        raise typer.Exit(1)


def _batches(lines: Iterable[Line], size: int) -> Iterator[list[Line]]:
    """Yield lists of `size` lines. If reading fails, first yield the lines before the fault."""
    batch: list[Line] = []
    try:
        for line in lines:
            batch.append(line)
            if len(batch) == size:
                yield batch
                batch = []
    except wfst.WfstError:
        yield batch
        raise
    yield batch


def _parse_lines(batch: list[Line], handler: LineHandler) -> dict[int, Any]:
    """Return the items of the lines that parse, by position in `batch`."""
    items = {}
    for i, line in enumerate(batch):
        try:
            items[i] = handler.parse(line)
        except handler.line_errors:
            continue  # `_finish_line` meets the error again, and reports it in order.
    return items


def _answer_together(
    batch: list[Line], items: dict[int, Any], handler: LineHandler
) -> dict[int, str | None]:
    """Answer as many of `items` as can be answered in batches; return the answers by position.

    If the whole batch fails, the items that are plainly invalid are dropped, and any other bad item
    is found by bisection.
    """
    answers: dict[int, str | None] = {}

    def attempt(positions: list[int]) -> bool:
        find = one_item_per_line(batch[i] for i in positions)
        try:
            with blame_lines(sequences=find, sentences=find, texts=find, words=find):
                texts = handler.answer_batch([items[i] for i in positions])
        except handler.line_errors:
            return False
        answers.update(zip(positions, texts, strict=True))
        return True

    def bisect(positions: list[int]) -> None:
        if len(positions) > 1 and not attempt(positions):
            half = len(positions) // 2
            bisect(positions[:half])
            bisect(positions[half:])

    if items and not attempt(list(items)):
        bisect([i for i, item in items.items() if handler.is_valid(item)])
    return answers


def _finish_line(
    line: Line, item: Any, text: str | None, handler: LineHandler, flush: bool
) -> bool:
    """Print a line's answer, and say whether all went well.

    If its batch gave no `text`, the line is answered alone, which also gives its own error.
    """
    errors: list[wfst.WfstError] = []
    if text is None:
        flush = True
        try:
            if item is None:
                item = handler.parse(line)
            find = one_item_per_line([line])
            with blame_lines(sequences=find, sentences=find, texts=find, words=find):
                text = handler.answer(item)
        except handler.line_errors as error:
            errors.append(error)
            is_placed = isinstance(error, wfst.FormatError)
            text = handler.placeholder(
                item, word_message(error if is_placed else problem_of(error))
            )
    print(text, flush=flush)
    if not errors or isinstance(errors[0], wfst.NoPathError):
        try:
            handler.after_line(item, line.number)
        except (wfst.InputError, wfst.LimitError) as error:
            errors.append(error)
    for failure in errors:
        if not isinstance(failure, wfst.FormatError):
            locate(failure, file=line.file, line=line.number)
        report(word_message(failure) + handler.hint(line, failure))
    return not errors
