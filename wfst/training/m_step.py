"""The M-step: the probabilities that maximise sum(count × log p), given what must sum to 1.

A *group* is a set of parameters that sum to 1. Its *budget* is the probability that its locked
members leave for the others. A parameter that is untied and in one group is *independent*, and gets
its relative frequency. One that is *shared*, through a tie or by being in several groups, couples
those groups. The problem is still concave then, and is solved through its Lagrange dual, with a
multiplier for each group: p = count / (the sum of the multipliers of its groups).
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, costs_of, probabilities_of, sums_by
from wfst.training.parameters import NO_GROUP, SumGroups

NO_TIE = -1

_MAX_ROUNDS = 500
_RELATIVE_TOLERANCE = 1e-13


class MStep:
    """Turns counts into costs. Parameters with one number in `ties` are equal.

    The `locked` parameters keep their `costs`, and so does every member of a tie that has a locked
    one. A probability of zero stays zero, and takes no part in ties.
    """

    def __init__(self, costs: Floats, groups: SumGroups, ties: Indices, locked: Flags) -> None:
        self.groups, count = groups.first, len(costs)
        locked, is_nonzero, is_tied = locked | (groups.first == NO_GROUP), costs < INF, ties >= 0
        # In the plain case, the M-step is just relative frequencies.
        self.is_plain = not (locked.any() or is_tied.any() or len(groups.more_groups))
        self.is_trained = is_nonzero & ~locked
        if self.is_plain:
            return

        # A class is a set of tied parameters, or one untied parameter.
        class_keys = np.where(is_nonzero & is_tied, ties + count, np.arange(count))
        self.classes = np.unique(class_keys, return_inverse=True)[1]
        self.is_trained &= (np.bincount(self.classes, locked) == 0)[self.classes]

        # For each k, parameter `members[k]` is in group `owners[k]`.
        members = np.append(np.arange(count), groups.more_parameters)
        owners = np.append(groups.first, groups.more_groups)
        members, owners = members[owners != NO_GROUP], owners[owners != NO_GROUP]
        trained, num_groups = self.is_trained[members], int(owners.max(initial=0)) + 1
        kept_probabilities = probabilities_of(costs[members[~trained]])
        self.budgets = 1 - sums_by(owners[~trained], kept_probabilities, num_groups)

        members, owners = members[trained], owners[trained]
        self._crowded_out = members[self.budgets[owners] < 1e-12]
        shared = np.bincount(self.classes[members])[self.classes[members]] > 1
        self.independent, self.independent_groups = members[~shared], owners[~shared]
        self.shared_classes, self.shared_groups = self.classes[members[shared]], owners[shared]

    def crowded_out(self) -> Indices:
        """Return the trained parameters in a group whose locked members already sum to 1."""
        return np.zeros(0, np.int64) if self.is_plain else self._crowded_out

    def unequal_locked_ties(self, costs: Floats) -> Indices:
        """Return the parameters of locked ties that are less probable than another member."""
        if self.is_plain:
            return np.zeros(0, np.int64)
        least = np.full(len(costs), INF)
        np.minimum.at(least, self.classes, costs)
        return np.flatnonzero(~self.is_trained & (costs > least[self.classes] + 1e-9))

    def __call__(self, counts: Floats, old: Floats) -> Floats:
        """Return the new costs. A group that has no counts keeps its `old` costs."""
        if self.is_plain:
            totals = sums_by(self.groups, counts, 0)
            costs = totals.take(self.groups)
            with np.errstate(all="ignore"):
                np.log(np.divide(costs, counts, out=costs), out=costs)
            if np.count_nonzero(totals) == len(totals):
                return costs
            return np.where(totals[self.groups] > 0, costs, old)
        counts, old_values = np.where(self.is_trained, counts, 0.0), probabilities_of(old)
        values, converged = self._probabilities(counts, old_values)
        costs = np.where(self.is_trained & (values != old_values), costs_of(values), old)
        # An unconverged solution is used only if it is no worse, so that EM never goes downhill.
        counted = counts > 0
        return costs if converged or counts[counted] @ (costs[counted] - old[counted]) <= 0 else old

    def _probabilities(self, counts: Floats, old: Floats) -> tuple[Floats, bool]:
        """Return the best probabilities, given the `old` ones, and whether the dual converged."""
        num_groups, shared, shared_groups = (
            len(self.budgets),
            self.shared_classes,
            self.shared_groups,
        )
        independent, groups = self.independent, self.independent_groups
        class_counts = sums_by(self.classes, counts, 0)
        independent_counts = sums_by(groups, counts[independent], num_groups)

        # A shared class that is in no group with counts keeps the mean of its old values.
        has_counts = (
            independent_counts + sums_by(shared_groups, class_counts[shared], num_groups) > 0
        )
        class_changes = sums_by(shared, has_counts[shared_groups] * 1.0, len(class_counts)) > 0
        old_means = sums_by(self.classes, old, 0) / np.bincount(self.classes)
        class_values = np.where(class_changes, 0.0, old_means)

        # The shared classes that have counts get their values from the dual.
        counted = class_counts[shared] > 0
        reserved, converged = np.zeros(num_groups), True
        if counted.any():
            solved, dual_classes = np.unique(shared[counted], return_inverse=True)
            coupled, dual_groups = np.unique(shared_groups[counted], return_inverse=True)
            dual = _Dual(
                classes=dual_classes,
                groups=dual_groups,
                class_counts=class_counts[solved],
                independent_counts=independent_counts[coupled],
                budgets=self.budgets[coupled],
            )
            class_values[solved], reserved[coupled], converged = dual.solve()

        # The independent parameters divide what remains of each group's budget, in proportion to
        # their counts, or to their old values if they have no counts.
        spent = sums_by(shared_groups, class_values[shared], num_groups)
        remaining = np.maximum(self.budgets - spent, reserved)
        group_changes = (independent_counts > 0) | (
            sums_by(shared_groups, class_changes[shared] * 1.0, num_groups) > 0
        )
        shares = np.where(independent_counts[groups] > 0, counts[independent], old[independent])
        totals = sums_by(groups, shares, num_groups)[groups]
        values, changed = class_values[self.classes], group_changes[groups] & (totals > 0)
        fractions = shares[changed] / totals[changed]
        values[independent[changed]] = remaining[groups[changed]] * fractions
        return values, converged


class _Dual(NamedTuple):
    """The Lagrange dual for coupled groups. For each k, class `classes[k]` is in `groups[k]`.

    A group may use less than its budget, since ties can make it impossible to fill every group.
    """

    classes: Indices
    groups: Indices
    class_counts: Floats
    independent_counts: Floats  # By group: the total count of its independent parameters.
    budgets: Floats  # By group.

    def solve(self) -> tuple[Floats, Floats, bool]:
        """Find the multipliers by fixed-point iteration.

        Return each class's probability, each group's total for its independent parameters, and
        whether the iteration converged.
        """
        shared_counts = sums_by(self.groups, self.class_counts[self.classes], len(self.budgets))
        multipliers = np.maximum((self.independent_counts + shared_counts) / self.budgets, 1e-300)
        converged = False
        for _ in range(_MAX_ROUNDS):
            once = self._step(multipliers)
            twice = self._step(once)
            values, next_values = self._class_values(once), self._class_values(twice)
            converged = bool(
                np.all(np.abs(next_values - values) <= _RELATIVE_TOLERANCE * values)
                and np.all(twice <= once * (1 + _RELATIVE_TOLERANCE))
            )
            if converged:
                multipliers = twice
                break
            multipliers = self._extrapolate(multipliers, once, twice)

        # Scale down whatever is in a group that is still over its budget.
        group_excess = np.maximum(self._step(multipliers) / multipliers, 1.0)
        class_excess = np.ones(len(self.class_counts))
        np.maximum.at(class_excess, self.classes, group_excess[self.groups])
        reserved = self.independent_counts / multipliers / group_excess
        return self._class_values(multipliers) / class_excess, reserved, converged

    def _class_values(self, multipliers: Floats) -> Floats:
        return self.class_counts / sums_by(self.classes, multipliers[self.groups], 0)

    def _step(self, multipliers: Floats) -> Floats:
        """Scale each multiplier by how full its group is, which never raises the dual objective."""
        spent = sums_by(
            self.groups, self._class_values(multipliers)[self.classes], len(multipliers)
        )
        return np.maximum((self.independent_counts + multipliers * spent) / self.budgets, 1e-300)

    def _extrapolate(self, multipliers: Floats, once: Floats, twice: Floats) -> Floats:
        """Extrapolate from two steps, if that does better (SQUAREM: Varadhan and Roland 2008)."""
        step, curvature = once - multipliers, twice - 2 * once + multipliers
        with np.errstate(all="ignore"):
            length = max(1.0, float(np.linalg.norm(step) / np.linalg.norm(curvature)))
            guess = multipliers + 2 * length * step + length**2 * curvature
            guess = self._step(np.maximum(guess, twice / 100))
            return guess if self._objective(guess) <= self._objective(twice) else twice

    def _objective(self, multipliers: Floats) -> float:
        shared = self.class_counts @ np.log(self._class_values(multipliers))
        independent = self.independent_counts @ np.log(multipliers)
        return float(self.budgets @ multipliers + (shared - independent))
