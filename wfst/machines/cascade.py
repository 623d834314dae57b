"""`Cascade`: models in a row, composed lazily.

A small composition is built whole, once, and kept. Otherwise each input has its own search graph:
the part of the composition that it reaches. `wfst.inference.cascade_graph` builds both.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from wfst.algorithms.connect import useful
from wfst.algorithms.relabel import Side
from wfst.core.arrays import Indices, Ints
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, LimitError, locate
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.semirings import BuiltinSemiring
from wfst.core.symbols import Symbols
from wfst.drawing.diagram import Diagram
from wfst.drawing.fst_view import DrawOptions, FstView, check_stage_options
from wfst.inference.alphabet import Observation
from wfst.inference.apply import known_frames
from wfst.inference.cascade_graph import DEFAULT_MAX_ARCS, CascadeStates, StageList, StoredNGram
from wfst.inference.flag_diacritics import in_flagged_graph, obeying_all_flags, obeying_flags
from wfst.inference.observations import FrameEncoder, is_scores
from wfst.inference.path import Path, arc_numbers, label_names, state_names_of
from wfst.inference.search_graph import SearchGraph
from wfst.inference.text.spelling import spelled_for
from wfst.machines.cascade_sampling import sample_by_stage
from wfst.machines.fst import Fst, as_fst, as_named_graph
from wfst.machines.model import Model, Operand, is_operand
from wfst.machines.ops.byte_machines import facing_as_bytes, side_has_bytes
from wfst.search.sparse.beam import EXACT, Beam


class Cascade(Model):
    """Stages from what is observed to what is hidden: each reads what the one before it writes.

    It answers as `stages[0] @ stages[1] @ ...` would. A small composition is built once and kept.
    Of a large one, each input builds only the states and labels that it reaches. With a `beam`,
    that is done during the search, which looks ahead to the costs of later stages. A state is a
    tuple with a state of each stage.

    Parameters
    ----------
    *stages : Model, str or list
        One or more stages, in order. Only the first can read vectors.
    max_arcs : int, default 20,000,000
        The most arcs of the composition to build for one input. An input that reaches more raises
        `LimitError`.

    Raises
    ------
    InputError
        If there is no stage, one is not a model, or a later one reads vectors.

    Examples
    --------
    >>> typos = wfst.edit_transducer("acemt")
    >>> words = wfst.string_map([("cat", "cat", 1), ("meat", "meat", 3)], weights="cost")
    >>> ["".join(path.output) for path in Cascade(typos, words).nbest("mat", 2)]
    ['cat', 'meat']
    """

    def __init__(self, *stages: Operand, max_arcs: int = DEFAULT_MAX_ARCS) -> None:
        self._max_arcs = check_count("max_arcs", max_arcs)
        models: list[Model] = []
        for i, stage in enumerate(stages):
            if isinstance(stage, str) and models:
                stored = models[-1]._as_stored()
                before = stored.words if stored else models[-1]._flagged_graph
                stage = spelled_for(stage, before.graph.outputs, before.naming.outputs)
            model = _checked_stage(stage, i)
            models += model.stages if isinstance(model, Cascade) else [model]
        if not models:
            raise InputError("a Cascade needs at least one stage")
        self._stages = tuple(_in_bytes_where_needed(models))
        _ = self._for_symbols.stage_list.composer  # Stages that do not fit are reported now.

    @property
    def stages(self) -> list[Model]:
        """The stages, in order. A cascade that was given as a stage is replaced by its own.

        A stage of characters that meets one of UTF-8 bytes is replaced by its spelling in bytes.
        """
        return list(self._stages)

    def compile(self) -> Fst:
        """Return the whole composition of the stages.

        Returns
        -------
        Fst
            `stages[0] @ stages[1] @ ...`.

        Raises
        ------
        LimitError
            If it passes the default limits of `Fst.compose`.
        """
        return reduce(Fst.compose, self._stages[1:], self._stages[0].compile())

    def check(self) -> list[str]:
        """Return what each stage's `check` finds.

        Returns
        -------
        list of str
            The problems, each headed by the position of its stage.
        """
        return [
            Message(f"stages[{i}]: ", problem)
            for i, stage in enumerate(self._stages)
            for problem in stage.check()
        ]

    def __repr__(self) -> str:
        return f"<Cascade: {', '.join(map(repr, self._stages))}>"

    def __getstate__(self) -> dict[str, Any]:
        return {"_stages": self._stages, "_max_arcs": self._max_arcs}

    # The two ways to prepare the stages

    @cached_property
    def _for_symbols(self) -> _PreparedStages:
        """For plain symbols. The first stage may be factored into a graph and an emission table."""
        return self._prepare(factor=True)

    @cached_property
    def _for_scores(self) -> _PreparedStages:
        """For scores and missing symbols, which need the first stage's unfactored labels."""
        is_factored = self._for_symbols.stage_list.stages[0].table_arcs is not None
        return self._prepare(factor=False) if is_factored else self._for_symbols

    @cached_property
    def _stored(self) -> dict[int, StoredNGram]:
        """By position, the largest n-gram model after the first stage. It is not compiled."""
        found = [(i, form) for i, s in enumerate(self._stages) if i and (form := s._as_stored())]
        return dict(sorted(found, key=lambda item: len(item[1].trie.words))[-1:])

    def _prepare(self, *, factor: bool) -> _PreparedStages:
        models = [self._stored.get(i) or s._flagged_graph for i, s in enumerate(self._stages)]
        return _PreparedStages(StageList(models, self._max_arcs, factor=factor))

    def _prepared_for(self, observation: Observation) -> _PreparedStages:
        is_plain = isinstance(observation, str | bytes) or not (
            is_scores(observation) or None in observation
        )
        return self._for_symbols if is_plain else self._for_scores

    def _whole_for(self, batch: list[Observation]) -> SearchGraph | None:
        """Return the whole composition, if it is small and one form of it serves all of `batch`."""
        forms = set(map(self._prepared_for, batch))
        return forms.pop().static_composition if len(forms) == 1 and not self._has_flags() else None

    # The hooks of `Model`

    def _default_semiring(self) -> BuiltinSemiring[float] | None:
        return next(filter(None, (stage._default_semiring() for stage in self._stages)), None)

    @property
    def _encoder(self) -> FrameEncoder:
        return self._for_symbols.stage_list.first.encoder

    @property
    def _outputs(self) -> Symbols | None:
        return self._for_symbols.stage_list.last.naming.outputs

    def _search_graph_for(self, observation: Observation, beam: Beam = EXACT) -> SearchGraph:
        prepared = self._prepared_for(observation)
        whole, stage_list = prepared.static_composition, prepared.stage_list
        if whole and whole.flags is None:
            return whole
        if beam != EXACT and not self._has_flags():
            return stage_list.within_beam(observation, beam)
        frames = stage_list.first.encoder.frames(observation)
        part = whole or stage_list.search_graph(stage_list.compose_along(frames))
        return obeying_flags(part, frames)

    def _viterbi(self, observation: Observation, beam: Beam) -> Path | None:
        prepared = self._prepared_for(observation)
        if beam == EXACT or prepared.static_composition or self._has_flags():
            return self._search_graph_for(observation).best_path(observation, beam)
        return prepared.stage_list.best_path(observation, beam)

    def _stage_graphs(self) -> list[SearchGraph]:
        stored = self._stored
        return [
            stored[i].words if i in stored else s._flagged_graph for i, s in enumerate(self._stages)
        ]

    def _search_graph_along(self, rows: Ints) -> SearchGraph:
        stage_list = self._for_symbols.stage_list
        return self._for_symbols.static_composition or stage_list.search_graph(
            stage_list.compose_along(known_frames(stage_list.first, rows))
        )

    def _whole(self) -> SearchGraph | None:
        return self._for_symbols.static_composition

    def _whole_or_stages(self) -> SearchGraph | StageList:
        return self._whole() or self._for_symbols.stage_list

    def _has_flags(self) -> bool:
        return any(stage._has_flags() for stage in self._stages)

    def _build_search_graph(self) -> SearchGraph:
        return obeying_all_flags(self._flagged_graph)

    def _build_flagged_graph(self) -> SearchGraph:
        if self._for_symbols.static_composition:
            return self._for_symbols.static_composition
        stage_list = self._for_symbols.stage_list
        if composition := stage_list.composer.compose_all(self._max_arcs):
            return stage_list.search_graph(composition)
        raise LimitError(
            Message(
                f"the stages' product has over {self._max_arcs:,} arcs; raise ", Option("max_arcs")
            )
        )

    def _sample(
        self, count: int, length: int | None, random: np.random.Generator, max_arcs: int
    ) -> list[Path]:
        if self._for_symbols.static_composition or len(self._stages) == 1:
            return super()._sample(count, length, random, max_arcs)
        return sample_by_stage(self._stages, count, length, random, max_arcs)

    def _view(self) -> FstView:
        return self.compile()._view()

    def _diagrams(self, options: DrawOptions) -> list[Diagram]:
        check_stage_options(options)
        arcs_by_stage: Sequence[Indices | None] = [None] * len(self._stages)
        if options.highlight is not None:
            arcs_by_stage = self._arcs_by_stage(in_flagged_graph(options.highlight))
        return [
            stage._view().stage_diagram(arcs, stage._shows_costs(options.weights), options.max_arcs)
            for stage, arcs in zip(self._stages, arcs_by_stage, strict=True)
        ]

    def _arcs_by_stage(self, path: Any) -> list[Indices]:
        """Return the arcs of each stage that `path` takes, or raise `InputError`."""
        states = state_names_of(path)
        if not (
            isinstance(states, CascadeStates)
            and states.stage_list
            and states.taken is not None
            and states.stage_list in (self._for_symbols.stage_list, self._for_scores.stage_list)
        ):
            raise InputError("highlight needs a path from this cascade's decode or nbest")
        found = states.stage_list.arcs_by_stage(states.taken, path)
        for i, stored in self._stored.items():
            words = label_names(stored.words.graph.inputs, found[i], stored.words.naming.inputs)
            found[i] = arc_numbers(self._stages[i].decode(words))
        return found


class _PreparedStages:
    """Stages that are ready to compose, and their composition if it is small enough to keep."""

    def __init__(self, stage_list: StageList) -> None:
        self.stage_list = stage_list

    @cached_property
    def static_composition(self) -> SearchGraph | None:
        """The search graph of the whole composition; None if that is large."""
        composition = self.stage_list.static_composition
        return self.stage_list.search_graph(composition) if composition else None


def _checked_stage(stage: Operand, index: int) -> Model:
    """Return an argument of `Cascade` as a model, or raise `InputError`."""
    if isinstance(stage, Model):
        return stage
    holds_models = isinstance(stage, list | tuple) and any(isinstance(s, Model) for s in stage)
    if holds_models or not is_operand(stage):
        error = InputError(f"the stage is a {type(stage).__name__}; give each model as an argument")
        raise locate(error, index=index, argument="stages")
    return as_fst(as_named_graph(stage))


def _in_bytes_where_needed(stages: list[Model]) -> list[Model]:
    """Spell as bytes each stage of characters that meets bytes, which a rule may pass on."""
    pairs = range(len(stages) - 1)
    for i in *pairs, *reversed(pairs):
        left, right = stages[i : i + 2]
        if not (_has_bytes(left, "output") or _has_bytes(right, "input")):
            continue
        if converted := facing_as_bytes(as_named_graph(left), as_named_graph(right)):
            for k, (machine, arcs) in enumerate(converted, i):
                if arcs is not None or isinstance(stages[k], Fst):
                    stages[k] = as_fst(machine)
    return stages


def _has_bytes(stage: Model, side: Side) -> bool:
    return isinstance(stage, Fst) and side_has_bytes(as_named_graph(stage), side)


def max_arcs_of(cascade: Cascade) -> int:
    """Return the `max_arcs` that `cascade` was made with."""
    return cascade._max_arcs


def stage_list_of(cascade: Cascade, *, for_symbols: bool) -> StageList:
    """Return the stages as machines, to compose `for_symbols`, or for scores and missing ones."""
    if cascade._stored:
        models = [stage._search_graph for stage in cascade._stages]
        return StageList(models, cascade._max_arcs, factor=for_symbols)
    return (cascade._for_symbols if for_symbols else cascade._for_scores).stage_list


def has_no_path(cascade: Cascade) -> bool:
    """Say whether the composition is empty. One too large to keep is taken to have a path."""
    whole = cascade._for_symbols.static_composition
    return whole is not None and not useful(whole.graph).any()
