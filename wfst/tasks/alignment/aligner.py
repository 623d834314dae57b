"""Word alignment: IBM Model 1, then the HMM of Vogel, Ney and Tillmann (1996), both ways."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from wfst.core.arrays import Floats, Longs, sums_by
from wfst.core.atomic_write import FilePath
from wfst.core.containers.hash_table import IdTable, add_keys, keys_of, new_id_table
from wfst.core.errors import InputError, require
from wfst.core.options import check_choice, check_count
from wfst.core.progress import Progress
from wfst.core.text.string_array import string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import check_workers, thread_map
from wfst.core.validation import check_amount, check_probabilities
from wfst.drawing.charts import alignment_dot
from wfst.drawing.picture import Picture, save_if_asked
from wfst.tasks.alignment.bitext import Block, Side, blocks_of, likeness, sides_of
from wfst.tasks.alignment.distortion import REACH, Jumps, Linked, first_jumps, fitted_jumps, linked
from wfst.tasks.base import Task

Pair: TypeAlias = tuple[Sequence[str], Sequence[str]]
Direction: TypeAlias = Literal["both", "forward", "backward"]

_UNSEEN = 1e-7  # The probability of a translation that training never saw.
_SMOOTHING = 30.0  # A word has this many more counts, spread evenly over all translations;
_MOST_SMOOTHING = 0.05  # but no more than this for each, in a small vocabulary.
_COGNATES = 1.0  # And it has this many for one that is spelled the same.


class _Way(NamedTuple):
    """One direction's parameters."""

    words: Floats  # By pair of words, and last for an unseen pair: p(one | the other).
    nulls: Floats  # By word, and last for an unseen word: p(word | NULL).
    jumps: Floats | None  # None in Model 1.


class Aligner(Task):
    """Links the words of sentences to those of their translations.

    >>> pairs = [("das haus", "the house"), ("das buch", "the book"), ("ein buch", "a book")]
    >>> pairs = [(a.split(), b.split()) for a, b in pairs]
    >>> Aligner.train(pairs).align(["ein", "haus"], ["a", "house"])
    [(0, 0), (1, 1)]
    """

    _KIND = "aligner"

    def __init__(
        self, vocabularies: list[Vocabulary], table: IdTable, ways: list[_Way], fold_case: bool
    ) -> None:
        """Use `Aligner.train` or `wfst.read`."""
        self._vocabularies, self._table, self._ways = vocabularies, table, ways
        self._fold_case = fold_case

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
    ) -> "Aligner":
        """Learn from (source words, target words) pairs. With no `iterations` it stays Model 1.

        - `agree`: count a link by the product of its two posteriors (Liang, Taskar and Klein 2006).
        - `priors`: smooth the translations of rare words, and favour ones that are spelled alike.
        """
        rounds = (
            check_count("model1_iterations", model1_iterations),
            check_count("iterations", iterations),
        )
        vocabularies, workers = [Vocabulary(), Vocabulary()], check_workers(workers)
        sides = sides_of(pairs, vocabularies, bool(fold_case), add=True)
        table, blocks = blocks_of(sides, new_id_table(), add=True)
        if not blocks:
            raise InputError("there is no pair with words on both sides")
        sizes, count = list(map(len, vocabularies)), int(table.size[0])
        owners = np.divmod(keys_of(table), 1 << 32)
        alike = _COGNATES * likeness(vocabularies, *owners) if priors else np.zeros(count)
        ways = [
            _Way(np.append(1 + 10 * alike, 1) / size, np.full(size + 1, 1 / size), None)
            for size in sizes[::-1]
        ]
        aligner = cls([v.shrink() for v in vocabularies], table, ways, bool(fold_case))
        with closing(Progress("aligning", sum(rounds), progress)) as bar:
            for done in range(sum(rounds)):
                if done == rounds[0]:
                    ways[:] = [way._replace(jumps=first_jumps()) for way in ways]
                words, nulls, jumps = aligner._counts(blocks, bool(agree), workers)
                for k, way in enumerate(ways):
                    extra = min(_SMOOTHING, _MOST_SMOOTHING * sizes[1 - k]) if priors else 1e-9
                    counts = words[k][:count] + alike
                    totals = sums_by(owners[k], counts, 0) + extra
                    ways[k] = _Way(
                        np.append((counts + extra / sizes[1 - k]) / totals[owners[k]], _UNSEEN),
                        (nulls[k] + extra / len(nulls[k])) / (nulls[k].sum() + extra),
                        None if way.jumps is None else fitted_jumps(jumps[k]),
                    )
                bar.advance(1)
        return aligner

    def align(
        self,
        source: Sequence[str],
        target: Sequence[str],
        *,
        threshold: float = 0.5,
        direction: Direction = "both",
    ) -> list[tuple[int, int]]:
        """Return the links (i, j), from 0, whose `posteriors` are over `threshold`."""
        return self.align_batch([(source, target)], threshold=threshold, direction=direction)[0]

    def align_batch(
        self,
        pairs: Iterable[Pair],
        *,
        threshold: float = 0.5,
        direction: Direction = "both",
        workers: int | None = None,
    ) -> list[list[tuple[int, int]]]:
        """Return `align` of each pair, using `workers` threads (None: one a core)."""
        if check_amount("threshold", threshold) > 1:
            raise InputError(f"threshold is {threshold}; give a probability")
        sides = sides_of(pairs, self._vocabularies, self._fold_case, add=False)
        links: list[list[tuple[int, int]]] = [[] for _ in sides[0].lengths]
        for block, posteriors in self._posteriors(sides, direction, check_workers(workers)):
            rows, sources, targets = np.nonzero(posteriors > threshold)
            for row, i, j in zip(
                block.pairs[rows].tolist(), sources.tolist(), targets.tolist(), strict=True
            ):
                links[row].append((i, j))
        return links

    def posteriors(
        self, source: Sequence[str], target: Sequence[str], *, direction: Direction = "both"
    ) -> Floats:
        """Return source x target: the probability of each link.

        "forward" gives each target word at most one source word, "backward" the reverse, and
        "both" their mean.
        """
        sides = sides_of([(source, target)], self._vocabularies, self._fold_case, add=False)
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
        """Return a grid of the `posteriors` and the links of `align`, and save it to any `path`."""
        links = self.align(source, target, threshold=threshold, direction=direction)
        posteriors = self.posteriors(source, target, direction=direction)
        return save_if_asked(Picture(alignment_dot(source, target, posteriors, links)), path)

    def translations(self, word: str, *, top: int = 5) -> dict[str, float]:
        """Return the likeliest target words for a source word, with p(target | source)."""
        key = Side.folded([word], self._fold_case)
        number, keys = self._vocabularies[0].find(string_array(key))[0], keys_of(self._table)
        pairs, chances = np.flatnonzero(keys >> 32 == number), self._ways[0].words
        best = pairs[np.argsort(-chances[pairs], kind="stable")[: check_count("top", top)]]
        return {self._targets[keys[i] & 0xFFFFFFFF]: float(chances[i]) for i in best}

    @cached_property
    def _targets(self) -> list[str]:
        return self._vocabularies[1].strings()

    def _posteriors(
        self, sides: list[Side], direction: Direction, workers: int | None
    ) -> Iterator[tuple[Block, Floats]]:
        check_choice("direction", direction, ("both", "forward", "backward"))
        blocks, share = blocks_of(sides, self._table, add=False)[1], {"both": 0.5, "forward": 1}
        found = thread_map(partial(self._linked, self._jumps()), blocks, workers)
        for block, (forward, backward) in zip(blocks, found, strict=True):
            weight = share.get(direction, 0)
            yield block, weight * forward.links.swapaxes(1, 2) + (1 - weight) * backward.links

    def _jumps(self) -> list[Jumps | None]:
        return [None if way.jumps is None else Jumps(way.jumps) for way in self._ways]

    def _linked(self, jumps: list[Jumps | None], block: Block) -> list[Linked]:
        """Return each direction's posteriors, as pairs x emitted words x emitting ones."""
        found = []
        for k, way in enumerate(self._ways):
            cells = block.cells if k else block.cells.swapaxes(1, 2)
            chances = way.words.take(cells), way.nulls.take(block.words[1 - k])
            found.append(linked(*chances, block.lengths[1 - k], block.lengths[k], jumps[k]))
        return found

    def _counts(
        self, blocks: list[Block], agree: bool, workers: int | None
    ) -> tuple[list[Floats], list[Floats], list[Floats]]:
        words = [np.zeros(len(way.words)) for way in self._ways]
        nulls = [np.zeros(len(way.nulls)) for way in self._ways]
        jumps = [np.zeros((2, 2 * REACH + 1)) for _ in self._ways]
        found = thread_map(partial(self._linked, self._jumps()), blocks, workers)
        for block, both in zip(blocks, found, strict=True):
            links = [both[0].links.swapaxes(1, 2), both[1].links]
            for k, each in enumerate([links[0] * links[1]] if agree else links):
                np.add.at(words[k], block.cells.ravel(), each.ravel())
            for k, way in enumerate(both):
                np.add.at(nulls[k], block.words[1 - k].ravel(), way.nulls.ravel())
                jumps[k] += way.jumps
        return words[:1] * 2 if agree else words, nulls, jumps

    def _facts(self) -> dict[str, object]:
        sources, targets = map(len, self._vocabularies)
        model = "Model 1" if self._ways[0].jumps is None else "HMM"
        return {"model": model, "source_words": sources, "target_words": targets}

    def _state(self) -> dict[str, Any]:
        return {
            "vocabularies": [vocabulary.strings() for vocabulary in self._vocabularies],
            "pairs": keys_of(self._table),
            "ways": tuple(map(tuple, self._ways)),
            "fold_case": self._fold_case,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        sources, targets = vocabularies = [Vocabulary(words) for words in state["vocabularies"]]
        keys: Longs = state["pairs"].astype(np.int64).ravel()
        require(np.all((keys >= 0) & (keys & 0xFFFFFFFF < len(targets))), "a word is out of range")
        table, ways = add_keys(new_id_table(len(keys)), keys)[0], [_Way(*w) for w in state["ways"]]
        for way, emitted in zip(ways, (targets, sources), strict=True):
            sizes = table.size[0] + 1, len(emitted) + 1, 2 * REACH + 1
            tables = way.words, way.nulls, first_jumps() if way.jumps is None else way.jumps
            for values, size in zip(tables, sizes, strict=True):
                require(values.shape == (size,) and np.all(values > 0), "the tables do not fit")
                check_probabilities(values, lambda i: "a weight")
        return cls(vocabularies, table, ways, bool(state["fold_case"]))
