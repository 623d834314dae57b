"""Flag diacritics (Beesley and Karttunen 2003): arcs that set and test features along a path.

A flag is one integer: a feature, a value and an operation. A feature's setting is 0 if it is unset,
a value's number if it is set to that value, and minus that number if it is set to anything but.
`obey_flags` pairs each state with the settings that can still matter there. Time and space are
proportional to the result, which can be exponential in the number of features.
"""

from array import array

import numpy as np

from wfst.core.arrays import INF, Longs, group_by
from wfst.core.errors import LimitError
from wfst.core.graph import NO_STATE, Derived, Graph
from wfst.core.kernel import kernel
from wfst.core.messages import Message, Option

NO_FLAG = 0
POSITIVE, NEGATIVE, CLEAR, REQUIRE, DISALLOW, UNIFY, EQUAL = range(1, 8)
OPERATION_MASK = 7
FEATURE_SHIFT = 32
_SAME_FEATURE = 1 << 27  # The value of an EQUAL flag is this plus the step to its second feature.
BLOCKED = 1 << 30  # In place of a setting: the flag does not let the path go on.
MAX_FLAG_FREE_ARCS = 5_000_000  # Making this many takes about a gigabyte.


def make_flag(operation: int, feature: int, value: int) -> int:
    """Pack a flag. Features are numbered from 0, and values from 1; 0 is no value.

    For `EQUAL`, `value` is the second feature. Adding to a flag's feature moves that one too.
    """
    if operation == EQUAL:
        value += _SAME_FEATURE - feature
    return feature << FEATURE_SHIFT | value << 3 | operation


def count_features(flags: Longs) -> int:
    """Return one more than the highest feature that `flags` set or test."""
    pairs = np.unique(flags[flags & OPERATION_MASK == EQUAL]).tolist()
    return 1 + max([int(flags.max(initial=0)) >> FEATURE_SHIFT, *map(second_feature, pairs)])


@kernel
def second_feature(flag: int) -> int:
    """Return the feature that an `EQUAL` flag compares its own with; for another flag, its own."""
    step = ((flag & 0xFFFFFFFF) >> 3) - _SAME_FEATURE if flag & OPERATION_MASK == EQUAL else 0
    return (flag >> FEATURE_SHIFT) + step


@kernel
def setting_after(flag: int, setting: int, second: int) -> int:
    """Return the setting of the flag's feature after the flag, or `BLOCKED`.

    `second` is the setting of its `second_feature`.
    """
    operation, value = flag & OPERATION_MASK, (flag & 0xFFFFFFFF) >> 3
    if operation == EQUAL:
        return setting if setting == second else BLOCKED
    if operation <= CLEAR:
        return value if operation == POSITIVE else -value if operation == NEGATIVE else 0
    if operation == REQUIRE:
        return setting if setting != 0 and (value == 0 or setting == value) else BLOCKED
    is_compatible = setting == value or (setting < 0 and setting != -value)
    if operation == UNIFY:
        return value if setting == 0 or is_compatible else BLOCKED
    return setting if setting == 0 or (value != 0 and not is_compatible) else BLOCKED


def obey_flags(graph: Graph, flags: Longs, max_arcs: int = MAX_FLAG_FREE_ARCS) -> Derived:
    """Return the graph of the paths that `flags`, one for each arc, allow. It is not trimmed.

    Raises `LimitError` for over `max_arcs` arcs.
    """
    if graph.start == NO_STATE or not flags.any():
        return Derived(graph, np.arange(graph.num_arcs), np.arange(graph.num_states))
    # All settings are packed into one integer, with a field of `width` bits for each feature.
    values = (flags[flags & OPERATION_MASK != EQUAL] & 0xFFFFFFFF) >> 3
    width = int(values.max(initial=0)).bit_length() + 1
    field, sign = (1 << width) - 1, 1 << width - 1
    tested = _tested_later(graph, flags, width)
    offsets, targets, flag_list = graph.offsets.tolist(), graph.targets.tolist(), flags.tolist()
    is_possible = (graph.costs < INF).tolist()
    pairs = [(int(graph.start), 0)]
    numbers, kept, new_targets, new_offsets = {pairs[0]: 0}, array("q"), array("i"), array("q", [0])
    for state, before in pairs:
        for arc in range(offsets[state], offsets[state + 1]):
            settings, target = before, targets[arc]
            if flag := flag_list[arc]:
                shift = (flag >> FEATURE_SHIFT) * width
                old = settings >> shift & field
                second = settings >> second_feature(flag) * width & field
                new = setting_after(flag, (old ^ sign) - sign, (second ^ sign) - sign)
                if new == BLOCKED:
                    continue
                settings ^= (old ^ new & field) << shift
            # An arc of infinite cost can block a rho arc, so it stays, as a loop.
            pair = (target, settings & tested[target]) if is_possible[arc] else (state, before)
            number = numbers.setdefault(pair, len(pairs))
            if number == len(pairs):
                pairs.append(pair)
            kept.append(arc)
            new_targets.append(number)
        new_offsets.append(len(kept))
        if len(kept) > max_arcs:
            raise LimitError(
                Message(
                    f"without its flag diacritics the machine has over {max_arcs:,} arcs. lookup, "
                    "apply and decode follow flags as they are; for anything else, first call "
                    "remove_flags() with a larger ",
                    Option("max_arcs"),
                )
            )
    arcs, states = np.array(kept, np.int64), np.array([state for state, _ in pairs])
    result = Graph(
        start=0,
        offsets=np.array(new_offsets, np.int64),
        targets=np.array(new_targets, np.int32),
        inputs=graph.inputs[arcs],
        outputs=graph.outputs[arcs],
        costs=graph.costs[arcs],
        finals=graph.finals[states],
    )
    return Derived(result, arcs, states)


def _tested_later(graph: Graph, flags: Longs, width: int) -> list[int]:
    """Return, by state, the fields of the features that some path tests before it sets them."""
    order, bounds = group_by(graph.targets, graph.num_states)
    entering, sources = bounds.tolist(), graph.sources()[order].tolist()
    tested, overwritten = [0] * graph.num_states, [0] * graph.num_arcs
    flags = flags[order]
    for arc, flag in zip(np.flatnonzero(flags).tolist(), flags[flags != 0].tolist(), strict=True):
        field = ((1 << width) - 1) << (flag >> FEATURE_SHIFT) * width
        if flag & OPERATION_MASK <= CLEAR:
            overwritten[arc] = field
        else:
            tested[sources[arc]] |= field | ((1 << width) - 1) << second_feature(flag) * width
    changed = {state for state, fields in enumerate(tested) if fields}
    while changed:
        states, changed = sorted(changed, reverse=True), set()
        for state in states:
            for arc in range(entering[state], entering[state + 1]):
                if more := tested[state] & ~overwritten[arc] & ~tested[sources[arc]]:
                    tested[sources[arc]] |= more
                    changed.add(sources[arc])
    return tested
