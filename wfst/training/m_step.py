"""The M step: the probabilities that maximise sum(count x log p), given what must sum to 1.

A parameter that is in one group gets its relative frequency, of what the others leave. One that is
shared, by a tie or by being in several groups, couples them. The problem is then still concave, and
is solved through its dual, with a price for each group: p = count / (sum of its groups' prices).
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, costs_of, probabilities_of, sums_by
from wfst.training.parameters import NO_GROUP, SumGroups

_MOST_ROUNDS = 500
_SOLVED = 1e-13


class MStep:
    """Parameters with the same `ties` (-1: none) are equal, and `locked` ones keep their `costs`.

    What is zero stays zero and is in no tie. A tie with a locked member is locked.
    """

    def __init__(self, costs: Floats, groups: SumGroups, ties: Indices, locked: Flags) -> None:
        self.groups, count = groups.first, len(costs)
        locked, live = locked | (groups.first == NO_GROUP), costs < INF
        self.is_plain = not (locked.any() or (ties >= 0).any() or len(groups.more_groups))
        self.moves = live & ~locked
        if self.is_plain:
            return
        self.classes = np.unique(
            np.where(live & (ties >= 0), ties + count, np.arange(count)), return_inverse=True
        )[1]
        self.moves &= (np.bincount(self.classes, locked) == 0)[self.classes]
        members = np.append(np.arange(count), groups.more_parameters)
        owners = np.append(groups.first, groups.more_groups)
        members, owners = members[owners != NO_GROUP], owners[owners != NO_GROUP]
        moves, size = self.moves[members], int(owners.max(initial=0)) + 1
        self.room = 1 - sums_by(owners[~moves], probabilities_of(costs[members[~moves]]), size)
        members, owners = members[moves], owners[moves]
        self.crowded = members[self.room[owners] < 1e-12]
        shared = np.bincount(self.classes[members])[self.classes[members]] > 1
        self.free, self.free_groups = members[~shared], owners[~shared]
        self.shared, self.shared_groups = self.classes[members[shared]], owners[shared]

    def without_room(self) -> Indices:
        """Return the parameters in whose group the locked ones take everything."""
        return np.zeros(0, np.int64) if self.is_plain else self.crowded

    def held_apart(self, costs: Floats) -> Indices:
        """Return the parameters of locked ties that are less likely than another member."""
        if self.is_plain:
            return np.zeros(0, np.int64)
        least = np.full(len(costs), INF)
        np.minimum.at(least, self.classes, costs)
        return np.flatnonzero(~self.moves & (costs > least[self.classes] + 1e-9))

    def __call__(self, counts: Floats, old: Floats) -> Floats:
        """Return the new costs. A group that has no counts keeps its `old` ones."""
        if self.is_plain:
            totals = sums_by(self.groups, counts, 0)
            costs = totals.take(self.groups)
            with np.errstate(all="ignore"):
                np.log(np.divide(costs, counts, out=costs), out=costs)
            return costs if totals.all() else np.where(totals[self.groups] > 0, costs, old)
        counts = np.where(self.moves, counts, 0.0)
        values, solved = self._values(counts, probabilities_of(old))
        costs = np.where(self.moves & (values != probabilities_of(old)), costs_of(values), old)
        used = counts > 0
        return costs if solved or counts[used] @ (costs[used] - old[used]) <= 0 else old

    def _values(self, counts: Floats, old: Floats) -> tuple[Floats, bool]:
        size, free, groups = len(self.room), self.free, self.free_groups
        pooled, own = sums_by(self.classes, counts, 0), sums_by(groups, counts[free], size)
        used = own + sums_by(self.shared_groups, pooled[self.shared], size) > 0
        changes = sums_by(self.shared, used[self.shared_groups] * 1.0, len(pooled)) > 0
        values = np.where(changes, 0.0, sums_by(self.classes, old, 0) / np.bincount(self.classes))

        counted = pooled[self.shared] > 0
        classes, owners = self.shared[counted], self.shared_groups[counted]
        least, solved = np.zeros(size), True
        if len(classes):
            (which, classes), (coupled, owners) = (
                np.unique(part, return_inverse=True) for part in (classes, owners)
            )
            dual = _Dual(classes, owners, pooled[which], own[coupled], self.room[coupled])
            values[which], least[coupled], solved = dual.solve()

        left = np.maximum(self.room - sums_by(self.shared_groups, values[self.shared], size), least)
        touched = (own > 0) | (sums_by(self.shared_groups, changes[self.shared] * 1.0, size) > 0)
        shares = np.where(own[groups] > 0, counts[free], old[free])
        totals = sums_by(groups, shares, size)[groups]
        values, chosen = values[self.classes], touched[groups] & (totals > 0)
        values[free[chosen]] = left[groups[chosen]] * (shares[chosen] / totals[chosen])
        return values, solved


class _Dual(NamedTuple):
    """Shared parameter `classes[k]` is in group `groups[k]`. A group may be left short of 1."""

    classes: Indices
    groups: Indices
    counts: Floats  # By class.
    own: Floats  # By group: the count of its other parameters,
    room: Floats  # and what the locked ones leave.

    def solve(self) -> tuple[Floats, Floats, bool]:
        """Return the shared values, what each group has for its others, and if that is exact."""
        prices = self.own + sums_by(self.groups, self.counts[self.classes], len(self.own))
        prices, solved = np.maximum(prices / self.room, 1e-300), False
        for _ in range(_MOST_ROUNDS):
            once = self._step(prices)
            twice = self._step(once)
            values, later = self._values(once), self._values(twice)
            solved = bool(
                np.all(np.abs(later - values) <= _SOLVED * values)
                and np.all(twice <= once * (1 + _SOLVED))
            )
            prices = twice if solved else self._leap(prices, once, twice)
            if solved:
                break
        excess = np.maximum(self._step(prices) / prices, 1.0)
        worst = np.ones(len(self.counts))
        np.maximum.at(worst, self.classes, excess[self.groups])
        return self._values(prices) / worst, self.own / prices / excess, solved

    def _values(self, prices: Floats) -> Floats:
        return self.counts / sums_by(self.classes, prices[self.groups], 0)

    def _step(self, prices: Floats) -> Floats:
        """Scale each price by how full its group is, which never raises the dual objective."""
        load = sums_by(self.groups, self._values(prices)[self.classes], len(prices))
        return np.maximum((self.own + prices * load) / self.room, 1e-300)

    def _leap(self, prices: Floats, once: Floats, twice: Floats) -> Floats:
        """Extrapolate two steps, if that does better than they did (Varadhan and Roland 2008)."""
        step, bend = once - prices, twice - 2 * once + prices
        with np.errstate(all="ignore"):
            length = max(1.0, float(np.linalg.norm(step) / np.linalg.norm(bend)))
            leap = self._step(
                np.maximum(prices + 2 * length * step + length**2 * bend, twice / 100)
            )
            return leap if self._objective(leap) <= self._objective(twice) else twice

    def _objective(self, prices: Floats) -> float:
        logs = self.counts @ np.log(self._values(prices)) - self.own @ np.log(prices)
        return float(self.room @ prices + logs)
