"""Models in a row, composed only as far as an input needs."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from typing import Any, TypeVar

import numpy as np

from wfst.algorithms.connect import useful
from wfst.core.arrays import Floats, Indices
from wfst.core.errors import InputError, LimitError, UnknownSymbolError, locate
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.semirings import BuiltinSemiring
from wfst.core.symbols import Symbols
from wfst.core.threads import thread_map
from wfst.drawing.diagram import Diagram
from wfst.drawing.fst_view import DrawOptions, FstView, ViewOptions
from wfst.inference.alphabet import Observation
from wfst.inference.cascade_graph import MOST_ARCS, CascadeStates, StageList
from wfst.inference.observations import FrameEncoder, is_scores
from wfst.inference.path import Path
from wfst.inference.search_graph import SearchGraph
from wfst.machines.cascade_sampling import sample_by_stage
from wfst.machines.fst import Fst
from wfst.machines.model import Model
from wfst.machines.ops.rational import Operand, is_operand
from wfst.search.sparse.beam import EXACT, Beam

R = TypeVar("R")


class Cascade(Model):
    """Stages from what is observed to what is hidden: each reads what the one before it writes.

    It answers as `stages[0] @ stages[1] @ ...` would, but composes only the states and labels that
    an input reaches, within `beam=` if one is given. If those have over `max_arcs` arcs, it raises
    `LimitError`. A stage is any model; only the first can read vectors. A state is a tuple with a
    state of each stage.

    >>> typos = wfst.edit_transducer("acemt")
    >>> words = wfst.string_map([("cat", "cat", 1), ("meat", "meat", 3)], weights="cost")
    >>> ["".join(path.output) for path in Cascade(typos, words).nbest("mat", 2)]
    ['cat', 'meat']
    """

    def __init__(self, *stages: Operand, max_arcs: int = MOST_ARCS) -> None:
        self._max_arcs = check_count("max_arcs", max_arcs)
        models: list[Model] = []
        for i, stage in enumerate(stages):
            has_models = isinstance(stage, list | tuple) and any(
                isinstance(s, Model) for s in stage
            )
            if has_models or not is_operand(stage):
                raise InputError(
                    f"stages[{i}] is a {type(stage).__name__}; give each model as an argument"
                )
            model = stage if isinstance(stage, Model) else Fst._operand(stage)
            models += model.stages if isinstance(model, Cascade) else [model]
        if not models:
            raise InputError("a Cascade needs at least one stage")
        self._stages = tuple(models)
        self._for_symbols.chain.joiner  # noqa: B018  Stages that do not fit are reported now.

    @property
    def stages(self) -> list[Model]:
        """The stages, in order. A cascade that was given as a stage is replaced by its own."""
        return list(self._stages)

    def compile(self) -> Fst:
        """Return the whole product."""
        return reduce(Fst.compose, self._stages[1:], self._stages[0].compile())

    def check(self) -> list[str]:
        """Return what each stage's `check` finds."""
        return [
            Message(f"stages[{i}]: ", p)
            for i, stage in enumerate(self._stages)
            for p in stage.check()
        ]

    def __repr__(self) -> str:
        return f"<Cascade: {', '.join(map(repr, self._stages))}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_stages": self._stages, "_max_arcs": self._max_arcs}

    @cached_property
    def _for_symbols(self) -> "_Form":
        return _Form(
            StageList([stage._search_graph for stage in self._stages], self._max_arcs, factor=True)
        )

    @cached_property
    def _as_given(self) -> "_Form":
        """Scores and missing symbols stand for the first stage's own labels."""
        if self._for_symbols.chain.stages[0].table_arcs is None:
            return self._for_symbols
        return _Form(
            StageList([s._search_graph for s in self._stages], self._max_arcs, factor=False)
        )

    @property
    def _encoder(self) -> FrameEncoder:
        return self._for_symbols.chain.first.encoder

    @property
    def _outputs(self) -> Symbols | None:
        return self._for_symbols.chain.last.naming.outputs

    def _default_semiring(self) -> BuiltinSemiring[float] | None:
        return next(filter(None, (stage._default_semiring() for stage in self._stages)), None)

    def _is_empty(self) -> bool:
        """Say whether there is no path. A product too large to keep is taken to have one."""
        whole = self._for_symbols.whole
        return whole is not None and not useful(whole.graph).any()

    def _form_for(self, tokens: Observation) -> "_Form":
        is_plain = isinstance(tokens, str) or not (is_scores(tokens) or None in tokens)
        return self._for_symbols if is_plain else self._as_given

    def _search_graph_for(self, tokens: Observation, beam: Beam = EXACT) -> SearchGraph:
        form = self._form_for(tokens)
        chain = form.chain
        return form.whole or chain.search_graph(
            chain.along(chain.first.encoder.frames(tokens), beam)
        )

    def _build_search_graph(self) -> SearchGraph:
        chain = self._for_symbols.chain
        if joined := chain.whole or chain.joiner.everything(self._max_arcs):
            return self._for_symbols.whole or chain.search_graph(joined)
        raise LimitError(
            Message(
                f"the stages' product has over {self._max_arcs:,} arcs; raise ", Option("max_arcs")
            )
        )

    def _scores(self, batch: list[Observation], workers: int | None) -> Floats:
        if whole := self._whole_for(batch):
            return whole.scores(batch, workers)
        return np.array(list(_each(self.score, batch, workers)))

    def _best_paths(
        self, batch: list[Observation], workers: int | None, beam: Beam, skip: bool
    ) -> list[Path | None]:
        if whole := self._whole_for(batch):
            return whole.decode_batch(batch, workers, beam, skip)

        def decode(tokens: Observation) -> Path | None:
            try:
                return self._search_graph_for(tokens, beam).best_path(tokens, beam)
            except UnknownSymbolError:
                if skip:
                    return None
                raise

        return list(_each(decode, batch, workers))

    def _sample(
        self, count: int, length: int | None, random: np.random.Generator, max_arcs: int
    ) -> list[Path]:
        if self._for_symbols.whole or len(self._stages) == 1:
            return super()._sample(count, length, random, max_arcs)
        return sample_by_stage(self._stages, count, length, random, max_arcs)

    def _whole_for(self, batch: list[Observation]) -> SearchGraph | None:
        forms = set(map(self._form_for, batch))
        return forms.pop().whole if len(forms) == 1 else None

    def _view(self) -> FstView:
        return self.compile()._view()

    def _diagrams(self, asked: DrawOptions) -> list[Diagram]:
        if asked.widths is not None or asked.around is not None:
            raise InputError(
                "line widths and neighbourhoods need one machine; draw a stage, or compile() first"
            )
        taken: Sequence[Indices | None] = [None] * len(self._stages)
        if asked.highlight is not None:
            states = getattr(getattr(asked.highlight, "_naming", None), "states", None)
            chains = self._for_symbols.chain, self._as_given.chain
            if not (
                isinstance(states, CascadeStates)
                and states.chain
                and states.taken is not None
                and states.chain in chains
            ):
                raise InputError("highlight needs a path from this cascade's decode or nbest")
            taken = states.chain.arcs_by_stage(states.taken, asked.highlight)
        diagrams = []
        for stage, arcs in zip(self._stages, taken, strict=True):
            sketch = stage._view()
            marked = None if arcs is None else sketch.own(arcs)
            choices = ViewOptions(stage._has_costs(asked.weights), asked.most, marked)
            diagrams.append(sketch.diagram(choices))
        return diagrams


class _Form:
    def __init__(self, chain: StageList) -> None:
        self.chain = chain

    @cached_property
    def whole(self) -> SearchGraph | None:
        return self.chain.whole and self.chain.search_graph(self.chain.whole)


def _each(
    task: Callable[[Observation], R], batch: list[Observation], workers: int | None
) -> Iterator[R]:
    def placed(i: int) -> R:
        try:
            return task(batch[i])
        except (InputError, UnknownSymbolError, LimitError) as error:
            locate(error, index=i)
            raise

    return thread_map(placed, range(len(batch)), workers)


def max_arcs_of(cascade: Cascade) -> int:
    """Return the `max_arcs` that `cascade` was made with."""
    return cascade._max_arcs


def stage_list_of(cascade: Cascade, *, for_symbols: bool) -> StageList:
    """Return the stages, ready to compose: `for_symbols`, or for scores and missing symbols."""
    return (cascade._for_symbols if for_symbols else cascade._as_given).chain


def has_no_path(cascade: Cascade) -> bool:
    """Say whether the product is empty. One that is too large to keep is taken to have a path."""
    return cascade._is_empty()
