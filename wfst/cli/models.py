"""Commands about models themselves: draw, check, info, convert and compose."""

import json
import warnings
from typing import Annotated

import numpy as np
import typer

import wfst
from wfst.algorithms.components import cyclic_arcs
from wfst.cli import common
from wfst.cli.common import Encoding, Format, Models, Output, TextOrJson
from wfst.core.graph import EPSILON
from wfst.machines.states import state_text


def draw(
    models: Models,
    output: Annotated[
        str,
        typer.Option(
            "-o",
            "--output",
            metavar="PICTURE",
            callback=common.is_picture,
            help=".svg, .png, .pdf or .dot",
        ),
    ],
    max_arcs: Annotated[int, typer.Option(min=0, help="The largest model to draw.")] = 300,
    encoding: Encoding = None,
) -> None:
    """Draw a model's states and arcs."""
    common.load(models, encoding).draw(output, max_arcs=max_arcs)


def check(models: Models, style: TextOrJson = Format.TEXT, encoding: Encoding = None) -> None:
    """Report wrong header counts, rows that do not sum to 1, and useless states.

    The exit status is 1 if there is anything to report.
    """
    found: list[tuple[str, list[str]]] = []
    loaded: list[wfst.Model] = []
    for path in models:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", wfst.WfstWarning)
            try:
                loaded.append(wfst.read(path, encoding=encoding))
                problems = [f"{path}: {problem}" for problem in loaded[-1].check()]
            except wfst.FormatError as error:
                problems = [str(error)]
        found.append((path, [str(warning.message) for warning in caught] + problems))
    if len(loaded) == len(models) > 1:
        name, is_empty = " @ ".join(models), common.joined(loaded).compile().num_states == 0
        found.append((name, [f"{name}: no path goes through all the stages"] * is_empty))
    for name, problems in found:
        record = json.dumps({"file": name, "problems": problems}, ensure_ascii=False)
        print(record if style == Format.JSON else "\n".join(problems or [f"{name}: ok"]))
    if any(problems for _, problems in found):
        raise typer.Exit(1)


def info(models: Models, style: TextOrJson = Format.TEXT, encoding: Encoding = None) -> None:
    """Print a model's size and properties."""
    model = common.load(models, encoding)
    facts = _hmm_facts(model) if isinstance(model, wfst.Hmm) else _fst_facts(model.compile())
    if style == Format.JSON:
        print(json.dumps(facts, ensure_ascii=False))
        return
    for name, value in facts.items():
        shown = (
            "none" if value is None else ("no", "yes")[value] if isinstance(value, bool) else value
        )
        print(f"{name.replace('_', ' '):<20}{shown}")


def convert(
    source: Annotated[str, typer.Argument(metavar="IN")],
    target: Annotated[str, typer.Argument(metavar="OUT", callback=common.is_model_file)],
    encoding: Encoding = None,
) -> None:
    """Write a model in the format that OUT's suffix names."""
    wfst.write(wfst.read(source, encoding=encoding), target)


def compose(
    models: Annotated[list[str], typer.Argument(metavar="IN...", help="Two or more, in order.")],
    output: Output,
    encoding: Encoding = None,
) -> None:
    """Feed each machine's output to the next one's input."""
    if len(models) < 2:
        raise typer.BadParameter("give at least two machines")
    wfst.write(common.load(models, encoding), output)


def _hmm_facts(hmm: wfst.Hmm) -> dict[str, object]:
    tables = hmm._tables
    return {
        "kind": "hmm",
        "states": len(tables.states),
        "symbols": len(tables.symbols),
        "transitions": int(np.count_nonzero(tables.moves[~tables.is_null])),
        "null_transitions": int(np.count_nonzero(tables.moves[tables.is_null])),
        "emissions": int(np.count_nonzero(tables.emissions)),
        "emission_on": "arcs" if tables.on_arcs else "states",
        "stop_probabilities": tables.stop is not None,
        "observable": hmm.is_observable(),
    }


def _fst_facts(fst: wfst.Fst) -> dict[str, object]:
    graph = fst._graph
    return {
        "kind": "fst",
        "states": fst.num_states,
        "arcs": fst.num_arcs,
        "start": None if fst.start is None else state_text(fst.start),
        "final_states": int(np.count_nonzero(np.isfinite(graph.finals))),
        "input_symbols": None if fst.input_symbols is None else len(fst.input_symbols),
        "output_symbols": None if fst.output_symbols is None else len(fst.output_symbols),
        "input_epsilons": int(np.count_nonzero(graph.inputs == EPSILON)),
        "output_epsilons": int(np.count_nonzero(graph.outputs == EPSILON)),
        "semiring": fst.semiring.name,
        "cyclic": bool(cyclic_arcs(graph).any()),
    }
