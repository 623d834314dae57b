"""Random sentences from an n-gram model, without spelling out its back-off."""

import numpy as np

from wfst.core.arrays import Floats, probabilities_of, sums_by
from wfst.core.errors import LimitError, NoPathError
from wfst.core.messages import Message, Option
from wfst.models.ngram.trie import ROOT, START, STOP, Trie, backed_off, step

_MOST_CELLS = 1 << 28


def sentences(
    trie: Trie, count: int, length: int | None, random: np.random.Generator, most: int
) -> list[list[int]]:
    """Return `count` lists of words; with `length`, drawn from those that have so many."""
    ahead = None if length is None else _chances_of_ending(trie, length)
    drawn: list[list[int]] = [[] for _ in range(count)]
    for words in drawn:
        context = trie.start
        while len(words) != length:
            costs, nodes = trie.costs_after(context)
            chances = probabilities_of(costs)
            chances[START] = 0.0
            if ahead is not None:
                chances *= ahead[-1 - len(words)][trie.contexts_after(nodes)]
                chances[STOP] = 0.0
            ladder = chances.cumsum()
            if not ladder[-1] > 0:
                wanted = "that ends" if length is None else f"of {length:,} symbols"
                raise NoPathError(f"the model has no sentence {wanted}")
            word = int(ladder.searchsorted(random.random() * ladder[-1], "right"))
            if word == STOP:
                break
            if length is None and len(words) >= most:
                raise LimitError(
                    Message(f"a sentence passed {most:,} symbols; raise ", Option("max_arcs"))
                )
            words.append(word)
            context = int(trie.contexts_after(nodes[word]))
    return drawn


def _chances_of_ending(trie: Trie, length: int) -> Floats:
    """Row t: by context, in proportion, the chance that just t more words come."""
    count = len(trie.backoffs)
    if length * count > _MOST_CELLS:
        raise LimitError(
            Message("this model can be sampled up to ", Option("length", _MOST_CELLS // count))
        )
    ahead = np.ones((length, count))
    if length == 0 or not trie.has(STOP):
        return ahead
    ahead[0] = probabilities_of(step(trie, np.arange(count), np.full(count, STOP))[0])
    own, weights = (
        probabilities_of(trie.costs) * (trie.words > STOP),
        probabilities_of(trie.backoffs),
    )
    after = trie.contexts_after(np.arange(len(own)))
    levels = [
        (level, parents, probabilities_of(costs) * (trie.words[level] > STOP), after[nodes])
        for level, parents, costs, nodes in backed_off(trie)
    ]
    for t in range(1, length):
        later, row = ahead[t - 1], ahead[t]
        row[ROOT] = own[trie.level(1)] @ later[after[trie.level(1)]]
        for order, (level, parents, lower, lower_after) in enumerate(levels, 1):
            above = trie.level(order)
            seen = sums_by(parents, own[level] * later[after[level]], above.stop)[above]
            shadowed = sums_by(parents, lower * later[lower_after], above.stop)[above]
            whole = row[trie.suffixes[above]]
            rest = np.where(shadowed < whole * (1 - 1e-13), whole - shadowed, 0.0)
            row[above] = seen + weights[above] * rest
        row /= row.max() or 1.0
    return ahead
