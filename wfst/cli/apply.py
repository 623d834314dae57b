"""The command that runs text through a grammar or an analyser: apply."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import typer

import wfst
from wfst.cli.errors import model_limits
from wfst.cli.io import compiled, input_lines, is_input_complete, read_model
from wfst.cli.line_loop import BATCH_SIZE, LineHandler, answer_lines
from wfst.cli.options import Encoding, Input, Models, PrintFormat, Text, TextOrJson, Workers
from wfst.cli.output import as_json
from wfst.core.errors import warn
from wfst.formats.text import Line
from wfst.inference.text.codec import checked_tokens
from wfst.machines.cascade import max_arcs_of


def apply(
    models: Models,
    text: Text = None,
    file: Input = None,
    every: Annotated[
        bool,
        typer.Option(
            "--all",
            help="Print input, output and cost for every output, and then a blank line. "
            "An input without one gets +?.",
        ),
    ] = False,
    n: Annotated[
        int | None,
        typer.Option("--n", "-n", min=1, metavar="N", help="Like --all, for the N best."),
    ] = None,
    tokens: Annotated[
        str | None,
        typer.Option(
            metavar="KIND[,KIND]",
            help="What a label is: bytes, chars, words or symbols. Two are for the input and the "
            "output. By default it is read off the model.",
        ),
    ] = None,
    invert: Annotated[
        bool, typer.Option("--invert", help="Run the model backwards, from output to input.")
    ] = False,
    style: TextOrJson = PrintFormat.TEXT,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Print the text that the model writes for each line."""
    kinds = checked_tokens(tokens.split(",") if tokens and "," in tokens else tokens)
    model = read_model(models, encoding)
    model = _inverse(model) if invert else model
    common = model, kinds, style, workers
    handler = _LookupHandler(*common, n) if every or n else _ApplyHandler(*common)
    handler.answer_batch([])  # A model that reads no text is refused now, and not at each line.
    batch_size = BATCH_SIZE if is_input_complete(text, file) else 1
    answer_lines(input_lines(text, file, encoding), handler, batch_size)


def _inverse(model: wfst.Model) -> wfst.Model:
    if not isinstance(model, wfst.Cascade):
        return compiled(model).invert()
    stages = [compiled(stage).invert() for stage in reversed(model.stages)]
    with model_limits():
        return wfst.Cascade(*stages, max_arcs=max_arcs_of(model))


@dataclass
class _ApplyHandler(LineHandler):
    """Prints each line's best output. A line without one is left blank, and fails unless it was."""

    model: wfst.Model
    tokens: Any
    style: PrintFormat
    workers: int | None

    def parse(self, line: Line) -> str:
        return line.checked().text

    def answer(self, item: str) -> str:
        if not item.strip():
            return self.answer_batch([item])[0] or ""
        return self._printed(item, self.model.apply(item, tokens=self.tokens))

    def answer_batch(self, items: list[str]) -> Sequence[str | None]:
        outputs = self.model.apply_batch(items, tokens=self.tokens, workers=self.workers)
        pairs = zip(items, outputs, strict=True)
        return [
            None if out is None and item.strip() else self._printed(item, out)
            for item, out in pairs
        ]

    def placeholder(self, item: str | None, problem: str) -> str:
        is_json = self.style == PrintFormat.JSON
        return as_json(input=item, output=None, error=problem) if is_json else ""

    def _printed(self, item: str, output: str | None) -> str:
        if self.style == PrintFormat.JSON:
            return as_json(input=item, output=output)
        return _one_line(output or "")


@dataclass
class _LookupHandler(_ApplyHandler):
    """Prints all of each line's outputs, as flookup does. To have none is an answer too."""

    n: int | None

    def answer(self, item: str) -> str:
        return self._listed(item, self.model.lookup(item, self.n, tokens=self.tokens))

    def answer_batch(self, items: list[str]) -> Sequence[str | None]:
        found = self.model.lookup_batch(items, self.n, tokens=self.tokens, workers=self.workers)
        return list(map(self._listed, items, found))

    def placeholder(self, item: str | None, problem: str) -> str:
        if self.style == PrintFormat.JSON:
            return as_json(input=item, outputs=None, error=problem)
        return self._listed(item or "", [])

    def _listed(self, item: str, outputs: list[tuple[str, float]]) -> str:
        if self.style == PrintFormat.JSON:
            listed = [{"output": output, "cost": cost} for output, cost in outputs]
            return as_json(input=item, outputs=listed)
        rows = ""
        for output, cost in outputs:
            rows += f"{item}\t{_one_line(output)}\t{format(cost, 'g') if cost else '0'}\n"
        return rows or f"{item}\t+?\tinf\n"


def _one_line(output: str) -> str:
    """Escape the line breaks of an output, which would put later answers out of step."""
    if "\n" not in output and "\r" not in output:
        return output
    warn(r"an output has a line break, which is printed as \n or \r; --format json keeps it")
    return output.replace("\n", r"\n").replace("\r", r"\r")


COMMANDS = (apply,)
