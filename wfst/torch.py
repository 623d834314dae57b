"""The log path sum of any machine, as a differentiable PyTorch function. It needs `wfstkit[torch]`.

The forward algorithm gives the value. The gradient with respect to a log weight is its expected
count, which forward-backward gives.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import accumulate, chain, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfst.algorithms.phi_rho import NO_PHI_RHO
from wfst.core.arrays import INF, Floats, offsets_of
from wfst.core.errors import InputError, at_item
from wfst.core.graph import EPSILON, Graph
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.threads import check_workers, thread_map
from wfst.inference.observations import costs_of_scores
from wfst.inference.search_graph import SearchGraph
from wfst.machines.fst import as_named_graph
from wfst.machines.model import Model, has_flags, search_graph_of
from wfst.machines.ops.flag_diacritics import refuse_flags
from wfst.search.engine import Engine
from wfst.search.frames import Counts, score_frames, split_by_size

try:
    import torch
except ImportError as error:
    raise ImportError("wfst.torch needs PyTorch; install wfstkit[torch]") from error

__all__ = ["log_path_sum"]

# Sequences with small machines of their own are searched together, this many frames at a time.
_GROUP_FRAMES = 3000
_MAX_JOINED_STATES = 1000


def log_path_sum(
    machine: Model | Sequence[Model],
    scores: torch.Tensor,
    *,
    lengths: Sequence[int] | torch.Tensor | None = None,
    arc_weights: torch.Tensor | None = None,
    final_weights: torch.Tensor | None = None,
    workers: int | None = None,
) -> torch.Tensor:
    """Return the log of the total weight of the paths that read `scores`, differentiably.

    The result has first derivatives in `scores`, `arc_weights` and `final_weights`. It is computed
    on the CPU, in double precision. For `ctc_topology(n) @ wfst.acceptor(target)` it is the
    negative of the CTC loss.

    Parameters
    ----------
    machine : Model or sequence of Model
        One machine for all the sequences, or one for each. Input label k + 1 reads column k.
    scores : torch.Tensor of shape (frames, labels) or (batch, frames, labels)
        The log score of each label at each frame.
    lengths : sequence of int or torch.Tensor, optional
        The number of frames of each sequence; the rest are padding. By default all of them.
    arc_weights : torch.Tensor of shape (arcs,), optional
        Log weights that replace those of a single machine's arcs, in the order of its `arcs()`.
    final_weights : torch.Tensor of shape (states,), optional
        Log weights that replace its final weights, in the order of its `states`.
    workers : int, optional
        The number of threads. By default one for each core.

    Returns
    -------
    torch.Tensor of shape () or (batch,)
        The log sums, with the dtype and device of `scores`. A sequence that has no path gets -inf,
        and a gradient of 0.

    Raises
    ------
    InputError
        If the shapes do not fit, or a score or a weight is NaN or +inf.

    Examples
    --------
    >>> scores = torch.full((2, 2), 0.5).log().requires_grad_()
    >>> total = log_path_sum(wfst.speech.ctc_topology(2) @ wfst.acceptor([1]), scores)
    >>> round(total.exp().item(), 2)
    0.75
    """
    is_float_tensor = isinstance(scores, torch.Tensor) and scores.is_floating_point()
    if not (is_float_tensor and scores.ndim in (2, 3)):
        raise InputError("give scores as a tensor of floats: frames x labels, or a batch of those")
    is_batch = scores.ndim == 3
    batch = scores if is_batch else scores[None]
    batch_size, max_frames = batch.shape[:2]
    models = list(machine) if isinstance(machine, Iterable) else [machine] * batch_size
    if lengths is None:
        num_frames = [max_frames] * batch_size
    else:
        num_frames = [check_count("a length", length) for length in lengths]
    if not all(isinstance(model, Model) for model in models) or len(models) != batch_size:
        raise InputError(f"give one machine, or one for each of the {batch_size} sequences")
    if len(num_frames) != batch_size or max(num_frames, default=0) > max_frames:
        raise InputError(f"give {batch_size} lengths of at most {max_frames}")
    search_graphs = [search_graph_of(model) for model in models]
    if arc_weights is not None or final_weights is not None:
        if not isinstance(machine, Model):
            options = Option("arc_weights"), " and ", Option("final_weights")
            raise InputError(Message(*options, " are for a single machine"))
        search_graphs = [_with_weights(machine, arc_weights, final_weights)] * batch_size
    totals = _PathSum.apply(
        scores, arc_weights, final_weights, search_graphs, num_frames, check_workers(workers)
    )
    return totals if is_batch else totals[0]


def _as_array(tensor: Any) -> Floats:
    return _as_floats(tensor).astype(np.float64, copy=False)


def _as_floats(tensor: Any) -> NDArray[Any]:
    """Return a tensor's values in single or double precision, without a copy if they are so."""
    tensor = tensor.detach().cpu()
    return np.asarray((tensor if tensor.dtype == torch.float32 else tensor.double()).numpy())


def _with_weights(machine: Model, arc_weights: Any, final_weights: Any) -> SearchGraph:
    if has_flags(machine):  # The arcs that are searched are not its own.
        refuse_flags(as_named_graph(machine), "a sum with arc_weights or final_weights")
    search_graph = search_graph_of(machine)
    graph = search_graph.graph
    costs = _as_costs(arc_weights, graph.costs, "arc_weights")
    finals = _as_costs(final_weights, graph.finals, "final_weights")
    return replace(search_graph, graph=replace(graph, costs=costs, finals=finals))


def _as_costs(log_weights: Any, default: Floats, argument: str) -> Floats:
    """Return a tensor of log weights as costs; or if it is None, the `default` costs."""
    if log_weights is None:
        return default
    if not isinstance(log_weights, torch.Tensor) or log_weights.shape != default.shape:
        raise InputError(f"give {argument} as a tensor of {len(default):,} log weights")
    return costs_of_scores(_as_array(log_weights)[None], argument, 0).ravel()


def _can_join(search_graphs: list[SearchGraph], columns: int) -> bool:
    """Say whether these are different small, sparse graphs, for which a search cannot fail."""
    return (
        len(set(search_graphs)) == len(search_graphs)
        and all(
            each.emissions is None
            and each.table.width == columns
            and each.phi_rho == NO_PHI_RHO
            and 0 < each.graph.num_arcs <= 4 * each.graph.num_states
            and each.graph.num_states <= _MAX_JOINED_STATES
            for each in search_graphs
        )
        and np.concatenate([each.graph.inputs for each in search_graphs]).min() > EPSILON
    )


def _count_joined(
    graphs: list[Graph], costs: Floats, lengths: list[int]
) -> list[tuple[Floats, Counts | None]]:
    """Run each graph against its own rows of `costs` in one search. Counts only table entries."""
    states = np.array([graph.num_states for graph in graphs])
    arcs = np.array([graph.num_arcs for graph in graphs])
    first_states, first_arcs = offsets_of(states), offsets_of(arcs)
    begins = np.concatenate([graph.offsets[:-1] for graph in graphs])
    targets = np.concatenate([graph.targets for graph in graphs])
    labels = np.concatenate([graph.inputs for graph in graphs])
    joined = Graph(
        start=int(first_states[-1]),  # An extra state, since each sequence has its own start.
        offsets=np.append(begins + first_arcs[:-1].repeat(states), [len(labels)] * 2),
        targets=targets + first_states[:-1].astype(np.int32).repeat(arcs),
        inputs=labels,
        outputs=labels,
        costs=np.concatenate([graph.costs for graph in graphs]),
        finals=np.concatenate([*(graph.finals for graph in graphs), [INF]]),
    )
    frames = score_frames(costs, np.array(lengths))
    frames = frames._replace(
        starts=first_states[:-1] + np.array([g.start for g in graphs], np.int64)
    )
    totals, counts = Engine(joined, None, kernel="sparse").count(frames, entries=True)
    none, bounds = np.empty(0), accumulate((n * costs.shape[1] for n in lengths), initial=0)
    return [
        (totals[i : i + 1], Counts(none, none, counts.entries[begin:end]))
        for i, (begin, end) in enumerate(pairwise(bounds))
    ]


class _PathSum(torch.autograd.Function):  # type: ignore[misc]
    """The search graphs already hold the weights, which are inputs only to receive gradients."""

    @staticmethod
    def forward(
        context: Any,
        scores: Any,
        arc_weights: Any,
        final_weights: Any,
        search_graphs: list[SearchGraph],
        num_frames: list[int],
        workers: int | None,
    ) -> Any:
        is_batch, needs_gradient = scores.ndim == 3, context.needs_input_grad
        batch = _as_floats(scores if is_batch else scores[None])

        def path_sum(i: int) -> tuple[Floats, Counts | None]:
            search_graph = search_graphs[i]
            sequence = batch[i, : num_frames[i]].astype(np.float64, copy=False)
            with at_item(i, "scores") if is_batch else nullcontext():
                frames, engine = (
                    search_graph.encoder.frames(sequence),
                    search_graph.engine(sequence),
                )
                with search_graph.naming.states.naming_errors():
                    if any(needs_gradient):
                        return engine.count(frames, entries=needs_gradient[0])
                    return engine.score(frames), None

        def path_sums(group: range) -> list[tuple[Floats, Counts | None]]:
            members = search_graphs[group.start : group.stop]
            if len(group) == 1 or not needs_gradient[0] or not _can_join(members, batch.shape[2]):
                return [path_sum(i) for i in group]
            lengths = num_frames[group.start : group.stop]
            if min(lengths) == batch.shape[1]:
                rows = batch[group.start : group.stop].reshape(sum(lengths), batch.shape[2])
            else:
                rows = np.concatenate([batch[i, : num_frames[i]] for i in group])
            try:
                costs = costs_of_scores(rows, "scores", 0)
            except InputError:
                costs = None
            if costs is None:  # One sequence at a time, the error can say which is at fault.
                return [path_sum(i) for i in group]
            return _count_joined([member.graph for member in members], costs, lengths)

        bounds = offsets_of(np.array(num_frames, np.int64))
        groups = [range(*ends) for ends in split_by_size(bounds, _GROUP_FRAMES, _GROUP_FRAMES)]
        results = list(chain.from_iterable(thread_map(path_sums, groups, workers)))
        context.counts = [counts for _, counts in results]
        context.layouts = [
            None if tensor is None else (tensor.shape, tensor.dtype, tensor.device)
            for tensor in (scores, arc_weights, final_weights)
        ]
        return scores.new_tensor([-float(costs[0]) for costs, _ in results])

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, output_gradients: Any) -> tuple[Any, ...]:
        gradients: list[Any] = [None] * 6  # One for each argument of `forward`.
        factors = _as_array(output_gradients)
        for k, layout in enumerate(context.layouts):
            if not context.needs_input_grad[k]:
                continue
            shape, dtype, device = layout
            # The gradient of a score is not a sum, so it can be rounded at once.
            gradient = np.zeros(shape, np.float32 if k == 0 and dtype == torch.float32 else float)
            for i, (factor, counts) in enumerate(zip(factors, context.counts, strict=True)):
                expected = (counts.entries, counts.arcs, counts.finals)[k]
                if not (len(expected) and (math.isfinite(factor) or expected.any())):
                    continue
                if k == 0:  # Each sequence has its own scores, but all of them share the weights.
                    row = gradient.reshape(len(factors), -1)[i]
                    np.multiply(expected[: len(row)], factor, out=row[: len(expected)])
                else:
                    gradient[: len(expected)] += factor * expected[: len(gradient)]
            gradients[k] = torch.as_tensor(gradient, dtype=dtype, device=device)
        return tuple(gradients)
