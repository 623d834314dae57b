"""Word alignment: IBM Model 1, then the HMM of Vogel, Ney and Tillmann (1996), both ways."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from wfst.core.arrays import Floats, Longs
from wfst.core.atomic_write import FilePath
from wfst.core.caching import cached_property
from wfst.core.containers.hash_table import IdTable, add_keys, keys_of, new_id_table
from wfst.core.errors import InputError, require
from wfst.core.options import check_choice, check_count, check_flag
from wfst.core.symbols import as_name
from wfst.core.text.case import Folding, checked_folding, folding_for
from wfst.core.text.string_array import string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import check_workers
from wfst.core.validation import check_amount, check_probabilities
from wfst.drawing.charts import alignment_dot
from wfst.drawing.picture import Picture, save_if_asked
from wfst.tasks.alignment.bitext import (
    EncodedSentences,
    PairBlock,
    Side,
    make_blocks,
    sentences_by_side,
    spellings_of,
)
from wfst.tasks.alignment.distortion import NUM_JUMPS, initial_jump_weights
from wfst.tasks.alignment.estimation import AlignmentEstimator, DirectionModel, block_posteriors
from wfst.tasks.base import Task
from wfst.training.em_loop import EmProgress, run_em

Pair: TypeAlias = tuple[Sequence[str], Sequence[str]]
Direction: TypeAlias = Literal["both", "forward", "backward"]

_FORWARD_WEIGHT = {"both": 0.5, "forward": 1, "backward": 0}
_TARGET_BITS = 0xFFFFFFFF  # Of the key of a word pair. The source word is in the bits above.


class Aligner(Task):
    """Links the words of sentences to those of their translations.

    It holds a model for each direction: IBM Model 1, or the HMM of Vogel, Ney and Tillmann (1996).
    Make one with `Aligner.train`, or load one with `wfst.read`.

    Examples
    --------
    >>> pairs = [("das haus", "the house"), ("das buch", "the book"), ("ein buch", "a book")]
    >>> pairs = [(a.split(), b.split()) for a, b in pairs]
    >>> Aligner.train(pairs).align(["ein", "haus"], ["a", "house"])
    [(0, 0), (1, 1)]
    """

    _KIND = "aligner"

    def __init__(
        self,
        vocabularies: list[Vocabulary],
        table: IdTable,
        ways: list[DirectionModel],
        fold_case: bool,
        foldings: Sequence[Folding] = ("casefold", "casefold"),
        spellings: dict[str, str] | None = None,
    ) -> None:
        """Use `Aligner.train` or `wfst.read`."""
        self._vocabularies, self._word_pairs, self._models = vocabularies, table, ways
        self._fold_case, self._foldings = fold_case, list(foldings)
        self._sides = _sides_of(vocabularies, foldings, fold_case)
        self._spellings = spellings or {}  # Of the target words whose keys are misspelled.

    @classmethod
    def train(
        cls,
        pairs: Iterable[Pair],
        *,
        iterations: int = 5,
        model1_iterations: int = 5,
        agree: bool = True,
        priors: bool = True,
        fold_case: bool = True,
        workers: int | None = None,
        progress: bool | None = None,
    ) -> Aligner:
        """Learn to align from sentence pairs, by EM: first IBM Model 1, and then the HMM.

        Parameters
        ----------
        pairs : iterable of (list of str, list of str)
            The source words and the target words of each pair. A pair with an empty side is unused.
        iterations : int, default 5
            The number of EM iterations of the HMM. With 0 the aligner stays Model 1.
        model1_iterations : int, default 5
            The number of EM iterations of Model 1, which come first.
        agree : bool, default True
            Train the two directions to agree: count a link by the product of its two posteriors
            (Liang, Taskar and Klein 2006).
        priors : bool, default True
            Smooth the translations of rare words, and favour translations that are spelled alike.
        fold_case : bool, default True
            Ignore case, in training and afterwards.
        workers : int, optional
            The number of threads; by default, one for each core.
        progress : bool, optional
            Whether to show a progress bar. By default it shows on a terminal or in a notebook.

        Returns
        -------
        Aligner
            The trained aligner.

        Raises
        ------
        InputError
            If a pair is not two lists of words, or no pair has words on both sides.
        LimitError
            If a sentence has over 1,000 words.
        """
        model1_iterations = check_count("model1_iterations", model1_iterations)
        iterations, workers = check_count("iterations", iterations), check_workers(workers)
        check_flag("progress", progress)
        agree, priors = check_flag("agree", agree), check_flag("priors", priors)
        fold_case, sentences = check_flag("fold_case", fold_case), sentences_by_side(pairs)
        vocabularies = [Vocabulary(), Vocabulary()]
        foldings = [folding_for(set(each.words)) for each in sentences]
        sides = _sides_of(vocabularies, foldings, fold_case)
        spellings = spellings_of(sentences[1].words, sides[1])
        encoded = [
            each.encoded(side, add=True) for each, side in zip(sentences, sides, strict=True)
        ]
        table, blocks = make_blocks(encoded, new_id_table(), add=True)
        if not blocks:
            raise InputError("there is no pair with words on both sides")
        estimator = AlignmentEstimator(
            vocabularies, table, blocks, agree=agree, priors=priors, workers=workers
        )
        vocabularies = [vocabulary.shrink() for vocabulary in vocabularies]
        models, e_step, m_step = estimator.initial_models(), estimator.e_step, estimator.m_step
        with closing(EmProgress("aligning", model1_iterations + iterations, progress)) as bar:
            models = run_em(models, e_step, m_step, iterations=model1_iterations, progress=bar)
            if iterations:
                models = [model._replace(jumps=initial_jump_weights()) for model in models]
                models = run_em(models, e_step, m_step, iterations=iterations, progress=bar)
        return cls(vocabularies, table, models, fold_case, foldings, spellings)

    def align(
        self,
        source: Sequence[str],
        target: Sequence[str],
        *,
        threshold: float = 0.5,
        direction: Direction = "both",
    ) -> list[tuple[int, int]]:
        """Return the links between the words of a sentence and of its translation.

        Parameters
        ----------
        source, target : list of str
            The words of the two sentences.
        threshold : float, default 0.5
            Two words are linked if their posterior is over this probability.
        direction : {"both", "forward", "backward"}, default "both"
            Which model's posteriors are used; see `posteriors`.

        Returns
        -------
        list of (int, int)
            The source position and the target position of each link, from 0, sorted.

        Raises
        ------
        InputError
            If a sentence is not a list of words, or an option is invalid.
        LimitError
            If a sentence has over 1,000 words.
        """
        return self.align_batch([(source, target)], threshold=threshold, direction=direction)[0]

    def align_batch(
        self,
        pairs: Iterable[Pair],
        *,
        threshold: float = 0.5,
        direction: Direction = "both",
        workers: int | None = None,
    ) -> list[list[tuple[int, int]]]:
        """Return the links of each sentence pair, as `align` does, but faster.

        Parameters
        ----------
        pairs : iterable of (list of str, list of str)
            The source words and the target words of each pair.
        threshold : float, default 0.5
            Two words are linked if their posterior is over this probability.
        direction : {"both", "forward", "backward"}, default "both"
            Which model's posteriors are used; see `posteriors`.
        workers : int, optional
            The number of threads; by default, one for each core.

        Returns
        -------
        list of list of (int, int)
            For each pair, the source position and the target position of each link, from 0.

        Raises
        ------
        InputError
            If a pair is not two lists of words, or an option is invalid.
        LimitError
            If a sentence has over 1,000 words.
        """
        if check_amount("threshold", threshold) > 1:
            raise InputError(f"threshold is {threshold}; give a probability")
        sides = self._encode(pairs)
        links: list[list[tuple[int, int]]] = [[] for _ in sides[0].lengths]
        for block, posteriors in self._posteriors(sides, direction, check_workers(workers)):
            rows, sources, targets = np.nonzero(posteriors > threshold)
            indices = block.indices[rows].tolist()
            for index, i, j in zip(indices, sources.tolist(), targets.tolist(), strict=True):
                links[index].append((i, j))
        return links

    def posteriors(
        self, source: Sequence[str], target: Sequence[str], *, direction: Direction = "both"
    ) -> Floats:
        """Return the posterior probability of a link between each source and each target word.

        Parameters
        ----------
        source, target : list of str
            The words of the two sentences.
        direction : {"both", "forward", "backward"}, default "both"
            In the "forward" model each target word has at most one source word, and in the
            "backward" model the reverse. "both" is the mean of their posteriors.

        Returns
        -------
        ndarray of shape (len(source), len(target))
            The probabilities.

        Raises
        ------
        InputError
            If a sentence is not a list of words, or `direction` is invalid.
        LimitError
            If a sentence has over 1,000 words.
        """
        sides = self._encode([(source, target)])
        found = [posteriors[0] for _, posteriors in self._posteriors(sides, direction, 1)]
        return found[0] if found else np.zeros([int(side.lengths[0]) for side in sides])

    def draw(
        self,
        source: Sequence[str],
        target: Sequence[str],
        path: FilePath | None = None,
        *,
        threshold: float = 0.5,
        direction: Direction = "both",
    ) -> Picture:
        """Draw a grid of the `posteriors` of a sentence pair, with the links of `align` marked.

        Parameters
        ----------
        source, target : list of str
            The words of the two sentences.
        path : str or path-like, optional
            A .svg, .png, .pdf or .dot file to save the picture to.
        threshold : float, default 0.5
            Two words are linked if their posterior is over this probability.
        direction : {"both", "forward", "backward"}, default "both"
            Which model's posteriors are used; see `posteriors`.

        Returns
        -------
        Picture
            The grid, which a notebook displays.

        Raises
        ------
        InputError
            If `path` has another suffix, or as for `align`.
        """
        links = self.align(source, target, threshold=threshold, direction=direction)
        posteriors = self.posteriors(source, target, direction=direction)
        return save_if_asked(Picture(alignment_dot(source, target, posteriors, links)), path)

    def translations(self, word: str, *, top: int = 5) -> dict[str, float]:
        """Return the likeliest target words for a source word, with p(target | source).

        Parameters
        ----------
        word : str
            A word of the source language.
        top : int, default 5
            The most translations to return.

        Returns
        -------
        dict of str to float
            The translations and their probabilities, likeliest first. It is empty for a word that
            training never saw.
        """
        normalized = string_array(self._sides[0].keys([str(as_name(word, "the word"))]))
        source, keys = self._vocabularies[0].find(normalized)[0], keys_of(self._word_pairs)
        pairs, probabilities = np.flatnonzero(keys >> 32 == source), self._models[0].translations
        best = pairs[np.argsort(-probabilities[pairs], kind="stable")[: check_count("top", top)]]
        return {self._target_words[keys[i] & _TARGET_BITS]: float(probabilities[i]) for i in best}

    @cached_property
    def _target_words(self) -> list[str]:
        return [self._spellings.get(key, key) for key in self._vocabularies[1].strings()]

    def _encode(self, pairs: Iterable[Pair]) -> list[EncodedSentences]:
        by_side = zip(sentences_by_side(pairs), self._sides, strict=True)
        return [sentences.encoded(side, add=False) for sentences, side in by_side]

    def _posteriors(
        self, sides: list[EncodedSentences], direction: Direction, workers: int | None
    ) -> Iterator[tuple[PairBlock, Floats]]:
        """Yield each block, with its posteriors as pairs x source positions x target positions."""
        check_choice("direction", direction, list(_FORWARD_WEIGHT))
        weight = _FORWARD_WEIGHT[direction]
        _, blocks = make_blocks(sides, self._word_pairs, add=False)
        for block, (forward, backward) in block_posteriors(self._models, blocks, workers):
            yield block, weight * forward.links.swapaxes(1, 2) + (1 - weight) * backward.links

    def _facts(self) -> dict[str, object]:
        sources, targets = map(len, self._vocabularies)
        model = "Model 1" if self._models[0].jumps is None else "HMM"
        return {"model": model, "source_words": sources, "target_words": targets}

    def _state(self) -> dict[str, Any]:
        return {
            "vocabularies": [vocabulary.strings() for vocabulary in self._vocabularies],
            "pairs": keys_of(self._word_pairs),
            "ways": tuple(map(tuple, self._models)),
            "fold_case": self._fold_case,
            "foldings": self._foldings,
            "spellings": self._spellings,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        sources, targets = vocabularies = [Vocabulary(words) for words in state["vocabularies"]]
        keys: Longs = state["pairs"].astype(np.int64).ravel()
        in_range = (keys >= 0) & (keys & _TARGET_BITS < len(targets))
        require(np.all(in_range), "a word is out of range")
        table, _ = add_keys(new_id_table(len(keys)), keys)
        models = [DirectionModel(*tables) for tables in state["ways"]]
        for model, emitted in zip(models, (targets, sources), strict=True):
            sizes = table.size[0] + 1, len(emitted) + 1, NUM_JUMPS
            jumps = initial_jump_weights() if model.jumps is None else model.jumps
            for values, size in zip((model.translations, model.nulls, jumps), sizes, strict=True):
                require(values.shape == (size,) and np.all(values > 0), "the tables do not fit")
                check_probabilities(values, lambda i: "a weight")
        foldings = list(map(checked_folding, state.get("foldings", ["casefold"] * 2)))
        spellings = dict(state.get("spellings", {}))
        require(all(isinstance(word, str) for word in spellings.values()), "a word is not a str")
        return cls(vocabularies, table, models, bool(state["fold_case"]), foldings, spellings)


def _sides_of(
    vocabularies: list[Vocabulary], foldings: Sequence[Folding], fold_case: bool
) -> list[Side]:
    by_side = zip(vocabularies, foldings, strict=True)
    return [Side(vocabulary, folding if fold_case else None) for vocabulary, folding in by_side]
