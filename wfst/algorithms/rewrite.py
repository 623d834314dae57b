"""Context-dependent rewrite rules, with the meaning that Mohri and Sproat (1996) give them.

The transducer is built forwards, in one product construction and without the paper's markers. It
copies letters of the alphabet, or is inside the change. Each state also holds sets of threads,
which are states of the acceptors that make up the rule:

| set | is begun | and |
|---|---|---|
| left | at the start | says whether the left context has just been matched |
| forbidden | where an obligatory rule copies | must not match the change and the right context |
| required | where a change ends, one for each | must match the right context |

Each choice of places to rewrite has exactly one path, so weights hold in the log semiring too. Time
is linear in the result, which can be exponential in the contexts.
"""

from array import array
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from wfst.algorithms import rational
from wfst.algorithms.compose.driver import compose
from wfst.algorithms.connect import connect
from wfst.algorithms.determinize.driver import determinize, is_deterministic
from wfst.algorithms.optimize import optimize
from wfst.algorithms.relabel import invert, project
from wfst.algorithms.reverse import reverse
from wfst.algorithms.rmepsilon import epsilon_arcs, remove_epsilons
from wfst.algorithms.small.arc_lists import ArcLists, as_lists
from wfst.core.arrays import INF, LARGEST_ID, Floats, Ints, spans
from wfst.core.errors import LimitError
from wfst.core.graph import EPSILON, NO_STATE, Graph, build_graph, cached

Direction: TypeAlias = Literal["left-to-right", "right-to-left", "simultaneous"]

_MAX_STATES, _MAX_ARCS = 3_000_000, 50_000_000
_Set: TypeAlias = frozenset[int]
# By thread and label: the threads that follow. Epsilon leads from each to itself.
_Rows: TypeAlias = list[dict[int, _Set]]
# The place, the alphabet's state after the whole input so far, and the three kinds of sets.
_State: TypeAlias = tuple[int, int, _Set, _Set, frozenset[_Set]]
_NONE: frozenset[Any] = frozenset()


class Rule(NamedTuple):
    """The transducer `change` applies between the acceptors `left` and `right`.

    These may read the labels `left_edge` and `right_edge`, which stand for the ends of the string.
    The input is a string of letters, which are the strings of the acceptor `alphabet`.
    """

    change: Graph
    left: Graph
    right: Graph
    alphabet: Graph
    left_edge: int
    right_edge: int

    def mirrored(self) -> "Rule":
        """Return the rule for reversed strings."""
        change, left, right, alphabet = map(_reversed, self[:4])
        return Rule(change, right, left, alphabet, self.right_edge, self.left_edge)


def rewrite(
    rule: Rule, direction: Direction, *, optional: bool, in_log: bool, strict: bool = False
) -> Graph:
    """Return the transducer that applies `rule`, neither trimmed nor optimized.

    A match that begins inside a letter is ignored, or if `strict`, rejects the input.
    """
    if direction == "right-to-left":
        mirror = _Product(rule.mirrored(), optional, False, in_log, strict).graph()
        return reverse(mirror).graph
    return _Product(rule, optional, direction == "simultaneous", in_log, strict).graph()


def cdrewrite(rule: Rule, direction: Direction, *, optional: bool, in_log: bool) -> Graph:
    """Return the optimized transducer of `rule`, as Pynini's function of this name defines it.

    The rule's own symbols do not join the alphabet, so an output that the alphabet lacks is lost
    wherever a context is matched against it. An edge that the rule reads is a real symbol, which
    is put in before the rule and taken out after it. So `change` may read it too, but must
    write it back.
    """
    first, last = (
        [edge] if edge in context.inputs or edge in rule.change.inputs else []
        for edge, context in ((rule.left_edge, rule.left), (rule.right_edge, rule.right))
    )
    if first or last:
        inserter, alphabet, deleter = _edge_stages(rule.alphabet, tuple(first), tuple(last))
        rule = rule._replace(alphabet=alphabet)
    rule = rule._replace(left_edge=NO_STATE, right_edge=NO_STATE)
    graph = rewrite(rule, direction, optional=optional, in_log=in_log, strict=True)
    if first or last:
        graph = compose(compose(inserter, graph).graph, deleter).graph
    return optimize(graph, in_log)


@cached
def letter_strings(alphabet: Graph) -> Graph:
    """Return the deterministic acceptor of all strings of letters: the closure of `alphabet`."""
    if alphabet.num_states == 1 and alphabet.finals[0] == 0 and alphabet.inputs.all():
        return project(rational.unweighted(alphabet), "input")
    graph = _pattern(rational.repeated(_pattern(alphabet), 0, None))
    if is_deterministic(graph):
        return graph
    return determinize(
        graph, in_log=False, tolerance=1.0, max_states=_MAX_STATES, max_bytes=40 * _MAX_ARCS
    )


@cached
def _edge_stages(
    alphabet: Graph, first: tuple[int, ...], last: tuple[int, ...]
) -> tuple[Graph, Graph, Graph]:
    """Return the inserter of the edges, the alphabet that has them too, and their deleter."""
    letters, line = letter_strings(alphabet), rational.linear_graph
    inserter = rational.concatenation([line([], list(first)), letters, line([], list(last))])
    edges = [line([edge], [edge]) for edge in first + last]
    inserter = optimize(inserter, False)
    return inserter, rational.union([letters, *edges]), invert(inserter)


@cached
def _reversed(graph: Graph) -> Graph:
    return reverse(graph).graph


def _pattern(graph: Graph) -> Graph:
    """Return a small unweighted acceptor of what `graph` reads, without epsilons."""
    if graph.num_states == 1 and not graph.num_arcs:
        return graph
    graph = optimize(rational.unweighted(project(graph, "input")), False)
    if epsilon_arcs(graph).any():
        removed = remove_epsilons(connect(graph).graph, in_log=False, max_arcs=LARGEST_ID)
        assert removed is not None
        return removed[0]
    return graph


def _add_threads(rows: _Rows, acceptor: ArcLists, then: _Set) -> tuple[_Set, _Set]:
    """Add to `rows` an acceptor whose final states go on to `then`.

    Returns the set that starts it, and the part of that set which reads its first arcs.
    """
    if acceptor.start == NO_STATE:
        return _NONE, _NONE
    own = [frozenset([i] if arcs else []) for i, arcs in enumerate(acceptor.rows, len(rows))]
    sets = [x | then if cost < INF else x for x, cost in zip(own, acceptor.finals, strict=True)]
    for itself, arcs in zip(own, acceptor.rows, strict=True):
        row = {EPSILON: itself}
        for target, label, _, _ in arcs:
            row[label] = row[label] | sets[target] if label in row else sets[target]
        rows.append(row)
    return sets[acceptor.start], own[acceptor.start]


class _Moves(NamedTuple):
    """The arcs that leave a place, as columns."""

    places: list[int]
    inputs: list[int]
    outputs: list[int]
    costs: list[float]


class _Memo(dict[Any, Any]):
    """A function's results, which `map` can look up without running any Python."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def __missing__(self, key: Any) -> Any:
        value = self[key] = self.function(key)
        return value


class _Product:
    """The construction of a rule that goes from left to right, or applies everywhere `at_once`.

    The places are the states of `letters`; then `after_change`, which is its start, but where
    nothing more may be inserted; and then each state of the change twice, the second time for a
    path that has yet to read something.
    """

    def __init__(self, rule: Rule, optional: bool, at_once: bool, in_log: bool, strict: bool):
        self.optional, self.at_once = optional, at_once
        letters, change = letter_strings(rule.alphabet), optimize(rule.change, in_log)
        self.letters, self.change = as_lists(letters), as_lists(change)
        self.after_change = letters.num_states

        # The first threads read the rest of the input, and are numbered as the states of `letters`.
        self.rows: _Rows = []
        add = partial(_add_threads, self.rows)
        rest = add(self.letters, _NONE)[0] | {letters.start}
        self.right = add(as_lists(_pattern(rule.right)), rest)[0]
        self.match, self.nonempty_match = add(as_lists(_pattern(change)), self.right)
        self.may_be_empty = self.match != self.nonempty_match
        self.inside_letter = self.right | (_NONE if optional else self.match) if strict else _NONE
        self.matched = len(self.rows)  # A thread that has just read the left context.
        self.rows.append({EPSILON: frozenset([self.matched])})
        left = add(self.letters, add(as_lists(_pattern(rule.left)), frozenset([self.matched]))[0])[
            0
        ]
        left = left.union(*(self.rows[state].get(rule.left_edge, _NONE) for state in left))
        self.ends = {state for state, cost in enumerate(self.letters.finals) if cost < INF}
        self.ends |= {
            i for i, row in enumerate(self.rows) if letters.start in row.get(rule.right_edge, _NONE)
        }

        self.states: list[_State] = []
        self.numbers, self.moves = _Memo(self._new_state), _Memo(self._moves_from)
        self.targets = _Memo(lambda sizes: _Memo(partial(self._target, sizes)))
        self.numbers[letters.start, letters.start, left, _NONE, _NONE]

    def graph(self) -> Graph:
        """Expand each state in turn."""
        targets, finals, jumps = array("i"), [], []
        for number, (place, letter, left, forbidden, required) in enumerate(self.states):
            final = INF
            if place > self.after_change:
                state, must_read = divmod(place - self.after_change - 1, 2)
                if (cost := self.change.finals[state]) < INF and not must_read and self.right:
                    more = required if letter in self.right else required | {self.right}
                    end = self.numbers[self.after_change, letter, left, forbidden, more]
                    jumps.append((number, end, cost))
            elif place == self.after_change or place in self.ends:
                if self.matched in left and self.change.start != NO_STATE:
                    must_read = place == self.after_change and self.may_be_empty
                    begin = self.after_change + 1 + 2 * self.change.start + must_read
                    jumps.append(
                        (number, self.numbers[begin, letter, left, forbidden, required], 0)
                    )
                    if not self.optional:
                        forbidden |= self.nonempty_match if must_read else self.match
                if letter in self.ends and self.ends.isdisjoint(forbidden):
                    final = INF if any(map(self.ends.isdisjoint, required)) else 0.0
            else:
                forbidden |= self.inside_letter
            targets.extend(self._targets_from(place, letter, left, forbidden, required))
            finals.append(final)
            if len(self.states) > _MAX_STATES or len(targets) > _MAX_ARCS:
                raise LimitError(
                    f"the rule needs over {_MAX_STATES:,} states or {_MAX_ARCS:,} arcs; "
                    "simplify its contexts, or split it into several rules"
                )
        return self._assembled(np.array(targets, np.int32), jumps, np.array(finals))

    def _targets_from(
        self, place: int, letter: int, left: _Set, forbidden: _Set, required: frozenset[_Set]
    ) -> Iterable[int]:
        """Return the target of each move of `place`; `NO_STATE` for one that cannot be taken."""
        places, inputs, outputs, _ = self.moves[place]
        rows, seen = self.rows, inputs if self.at_once else outputs
        columns = [map(rows[state].get, seen) for state in left]
        sizes = [2, 2 + len(left)]
        for states in forbidden, *required:
            columns += [map(rows[state].get, inputs) for state in states]
            sizes.append(2 + len(columns))
        steps = zip(places, map(rows[letter].get, inputs), *columns, strict=False)
        return map(self.targets[tuple(sizes)].__getitem__, steps)

    def _target(self, sizes: tuple[int, ...], step: tuple[Any, ...]) -> int:
        """Return the state that has a place and a letter, and then sets, which end at `sizes`."""
        left, forbidden, *required = [
            _NONE.union(*filter(None, step[begin:end])) for begin, end in pairwise(sizes)
        ]
        if step[1] is None or not left or not all(required):
            return NO_STATE
        # A thread that is where the alphabet itself is will match whatever input is left.
        letter = min(step[1], default=self.letters.start)
        if letter in forbidden:
            return NO_STATE
        pending = frozenset([states for states in required if letter not in states])
        return int(self.numbers[step[0], letter, left, forbidden, pending])

    def _new_state(self, state: _State) -> int:
        self.states.append(state)
        return len(self.states) - 1

    def _moves_from(self, place: int) -> _Moves:
        if place <= self.after_change:
            arcs = self.letters.rows[self.letters.start if place == self.after_change else place]
        else:
            state, must_read = divmod(place - self.after_change - 1, 2)
            arcs = [
                (self.after_change + 1 + 2 * target + (must_read and not read), read, wrote, cost)
                for target, read, wrote, cost in self.change.rows[state]
            ]
        return _Moves(*map(list, zip(*arcs, strict=True))) if arcs else _Moves([], [], [], [])

    def _assembled(self, targets: Ints, jumps: list[Any], finals: Floats) -> Graph:
        """Return the graph that has each state's moves to `targets`, and the epsilon `jumps`."""
        places = [state[0] for state in self.states]
        known, firsts = _Moves([], [], [], []), {}
        for place, moves in self.moves.items():
            firsts[place] = len(known.places)
            for column, more in zip(known, moves, strict=True):
                column += more
        degrees = np.array([len(self.moves[place].places) for place in places])
        possible = targets != NO_STATE
        taken = spans(np.array([firsts[place] for place in places]), degrees)[possible]
        jump_sources, jump_targets, jump_costs = np.array(jumps).reshape(-1, 3).T
        epsilons = np.zeros(len(jumps), np.int32)
        sources = np.arange(len(places), dtype=np.int32).repeat(degrees)[possible]
        return build_graph(
            0,
            finals,
            sources=np.concatenate([sources, jump_sources.astype(np.int32)]),
            targets=np.concatenate([targets[possible], jump_targets.astype(np.int32)]),
            inputs=np.concatenate([np.array(known.inputs, np.int32)[taken], epsilons]),
            outputs=np.concatenate([np.array(known.outputs, np.int32)[taken], epsilons]),
            costs=np.concatenate([np.array(known.costs)[taken], jump_costs]),
        ).graph
