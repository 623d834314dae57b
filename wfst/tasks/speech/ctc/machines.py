"""A CTC decoder's stages as public machines, with names for their labels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wfst.algorithms.ngram_trie import rescaled
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import FAILURE, OTHER, UNKNOWN, Symbols, with_names
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, make_fst
from wfst.machines.model import Model
from wfst.models.ngram.model import NGram, ngram_from_trie, trie_of, vocabulary_of
from wfst.search.lazy_compose.stages import StageGraph
from wfst.tasks.speech.ctc.language import weighted_acceptor
from wfst.tasks.speech.ctc.stages import Boosted, CtcStages
from wfst.tasks.speech.ctc.tokens import CtcTokens

_BREAK_NAME = "<space>"


def as_machines(
    tokens: CtcTokens, lm: NGram | Fst | None, stages: CtcStages, boosted: Boosted
) -> list[Model]:
    """Return the stages, whose composition has the paths and costs that the decoder searches."""
    columns = _distinct(tokens.names)
    letters = _distinct([_BREAK_NAME, *stages.letters.names[1:]])
    machines: list[Model] = [_named(boosted.graphs[0], columns, Symbols(letters))]
    machines += [
        _named(s, letters, Symbols(letters)) for s in boosted.graphs[1 : boosted.tree_index]
    ]
    weight, tree = stages.weights.lm_weight, stages.tree.stage
    if isinstance(lm, NGram):
        lm = ngram_from_trie(rescaled(trie_of(lm), weight, 0.0), vocabulary_of(lm))
        words = Symbols(lm.vocabulary)
    elif lm is not None:
        lm = weighted_acceptor(lm, weight)
        words = lm.input_symbols or Symbols()
        if OTHER in words:  # No arc may write that, but it reads <unk>.
            other, words = words.label(OTHER), with_names(words, {UNKNOWN: 0})
            outputs = np.where(
                tree.graph.outputs == other, words.label(UNKNOWN), tree.graph.outputs
            )
            tree = tree._replace(graph=replace(tree.graph, outputs=outputs.astype(np.int32)))
    elif stages.entries is not None:
        words = Symbols(dict(zip(stages.names, stages.entries.labels.tolist(), strict=True)))
    else:
        words = Symbols([UNKNOWN])
    machines.append(_named(tree, letters, words))
    return machines if lm is None or len(machines) == len(boosted.graphs) else [*machines, lm]


def _named(stage: StageGraph, inputs: list[str], outputs: Symbols) -> Fst:
    return make_fst(stage.graph, Naming(NUMBERED, Symbols([*inputs, FAILURE]), outputs), TROPICAL)


def _distinct(names: list[str]) -> list[str]:
    """Return `names`, with its position for each that is repeated or cannot be a symbol."""
    seen, distinct = {"", "<eps>", FAILURE, OTHER}, []
    for i, name in enumerate(names):
        distinct.append(f"<column {i}>" if name in seen else name)
        seen.add(name)
    return distinct
