"""The log path sum of any machine, as a PyTorch function. It needs the `torch` extra."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wfst.core.arrays import Floats
from wfst.core.errors import InputError
from wfst.core.options import check_count
from wfst.core.threads import check_workers, thread_map
from wfst.inference.observations import costs_of_scores
from wfst.inference.search_graph import SearchGraph
from wfst.machines.model import Model, search_graph_of
from wfst.search.frames import Counts

try:
    import torch
except ImportError as error:
    raise ImportError("wfst.torch needs PyTorch; install wfstkit[torch]") from error

__all__ = ["log_path_sum"]


def log_path_sum(
    machine: Model | Sequence[Model],
    scores: "torch.Tensor",
    *,
    lengths: "Sequence[int] | torch.Tensor | None" = None,
    arc_weights: "torch.Tensor | None" = None,
    final_weights: "torch.Tensor | None" = None,
    workers: int | None = None,
) -> "torch.Tensor":
    """Return the log of the total weight of the paths that read `scores`, differentiably.

    `scores` is frames x labels of logs, or a batch of those with their `lengths` and perhaps a
    machine each. `arc_weights` and `final_weights` are logs that replace a single machine's own, in
    the order of its `arcs()` and `states`. Without a path the result is -inf, and its gradient 0.
    The sum runs on the CPU, in double precision.
    """
    if not (
        isinstance(scores, torch.Tensor) and scores.is_floating_point() and scores.ndim in (2, 3)
    ):
        raise InputError("give scores as a tensor of floats: frames x labels, or a batch of those")
    batch = scores if scores.ndim == 3 else scores[None]
    models = list(machine) if isinstance(machine, Iterable) else [machine] * len(batch)
    sizes = (
        [batch.shape[1]] * len(batch)
        if lengths is None
        else [check_count("a length", n) for n in lengths]
    )
    if not all(isinstance(model, Model) for model in models) or len(models) != len(batch):
        raise InputError(f"give one machine, or one for each of the {len(batch)} sequences")
    if len(sizes) != len(batch) or max(sizes, default=0) > batch.shape[1]:
        raise InputError(f"give {len(batch)} lengths of at most {batch.shape[1]}")
    search_graph = [search_graph_of(model) for model in models]
    if arc_weights is not None or final_weights is not None:
        if not isinstance(machine, Model):
            raise InputError("arc_weights= and final_weights= are for a single machine")
        graph = search_graph_of(machine).graph
        costs = _costs(arc_weights, graph.costs, "arc_weights")
        graph = replace(
            graph, costs=costs, finals=_costs(final_weights, graph.finals, "final_weights")
        )
        search_graph = [replace(search_graph_of(machine), graph=graph)] * len(batch)
    totals = _PathSum.apply(
        batch, arc_weights, final_weights, search_graph, sizes, check_workers(workers)
    )
    return totals if scores.ndim == 3 else totals[0]


def _as_array(tensor: Any) -> Floats:
    return np.asarray(tensor.detach().cpu().double().numpy())


def _costs(weights: Any, own: Floats, name: str) -> Floats:
    if weights is None:
        return own
    if not isinstance(weights, torch.Tensor) or weights.shape != own.shape:
        raise InputError(f"give {name} as a tensor of {len(own):,} logs")
    return costs_of_scores(_as_array(weights)[None], name, 0).ravel()


class _PathSum(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(
        context: Any,
        scores: Any,
        arcs: Any,
        finals: Any,
        search_graph: list[SearchGraph],
        sizes: list[int],
        workers: int | None,
    ) -> Any:
        logs, needs = _as_array(scores), context.needs_input_grad

        def one(i: int) -> tuple[Floats, Counts | None]:
            own = logs[i, : sizes[i]]
            frames, engine = search_graph[i].encoder.frames(own), search_graph[i].engine(own)
            with search_graph[i].naming.states.in_errors():
                return (
                    engine.count(frames, entries=needs[0])
                    if any(needs)
                    else (engine.score(frames), None)
                )

        found = list(thread_map(one, range(len(logs)), workers))
        context.counts = [counts for _, counts in found]
        context.likes = [
            t if t is None else (t.shape, t.dtype, t.device) for t in (scores, arcs, finals)
        ]
        return scores.new_tensor([-float(totals[0]) for totals, _ in found])

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, slopes: Any) -> tuple[Any, ...]:
        gradients: list[Any] = [None] * 6
        for k in (k for k in range(3) if context.needs_input_grad[k]):
            shape, dtype, device = context.likes[k]
            sums = np.zeros(shape)
            for i, (slope, counts) in enumerate(
                zip(_as_array(slopes), context.counts, strict=True)
            ):
                used = (counts.entries, counts.arcs, counts.finals)[k]
                if used.any():
                    into = sums[i].reshape(-1) if k == 0 else sums
                    into[: len(used)] += slope * used[: len(into)]
            gradients[k] = torch.as_tensor(sums, dtype=dtype, device=device)
        return tuple(gradients)
