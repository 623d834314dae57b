r"""Regular expressions in the syntax of Python's `re`, as minimal deterministic acceptors.

Python parses the pattern, and says which characters each of its sets holds. Characters that no set
tells apart form a class. The acceptor is built over the numbers of the classes, and only at the end
are those spelled out, so a set as large as `\w` costs nothing until then. The largest class becomes
`OTHER`.

A lookaround is first a marker in the strings. Those strings are then removed in which a marker
stands where its condition fails. Anchors are lookarounds too.
"""

from __future__ import annotations

import re
import sys
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache, reduce
from itertools import chain, count
from operator import add
from re import _parser  # type: ignore[attr-defined]
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Longs, offsets_of, spans
from wfst.core.errors import InputError, LimitError
from wfst.core.graph import EMPTY, Graph, build_graph
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import OTHER, Name, names_of
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.builders.from_strings import acceptor, cross, union
from wfst.machines.convert.string_labels import checked_alphabet, table_for
from wfst.machines.fst import Fst, as_fst, graph_of, naming_of
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.phi_rho import with_rho_blocked

_MAX_STATES, _MAX_ARCS = 500_000, 20_000_000
_SET_FLAGS = re.IGNORECASE | re.ASCII | re.DOTALL
_CATEGORIES = {"DIGIT": "d", "SPACE": "s", "WORD": "w"}
_ANCHORS = {
    "AT_BEGINNING": r"\A",
    "AT_BEGINNING_STRING": r"(?<!(?s:.))",
    "AT_END": r"(?=\n?\Z)",
    "AT_END_STRING": r"(?!(?s:.))",
    "AT_BOUNDARY": r"(?<=\w)(?!\w)|(?<!\w)(?=\w)",
    # Before Python 3.14, \B does not match the empty string.
    "AT_NON_BOUNDARY": r"(?<=\w)(?=\w)|(?<!\w)(?!\w)"
    + ("" if re.match(r"\B", "") else r"(?!\A\Z)"),
}
_LINE_ANCHORS = {"AT_BEGINNING": r"(?<![^\n])", "AT_END": r"(?![^\n])"}
_REFUSED = {
    "GROUPREF": "a backreference, which no finite automaton can follow",
    "GROUPREF_EXISTS": "a conditional group; write its two cases as alternatives",
    "ATOMIC_GROUP": "an atomic group, whose meaning depends on backtracking; use (?:...)",
    "POSSESSIVE_REPEAT": "a possessive repeat, whose meaning depends on backtracking; drop its +",
}


class _Set(NamedTuple):
    """A pattern that matches one character, and its flags."""

    text: str
    flags: int


class _Branches(NamedTuple):
    """Any one of several sequences, repeated from `least` to `most` times."""

    sequences: tuple[_Sequence, ...]
    least: int = 1
    most: int | None = 1


class _Lookaround(NamedTuple):
    """The condition that `sequence` does, or does not, come next or just before."""

    sequence: _Sequence
    is_ahead: bool
    is_negated: bool


_Sequence: TypeAlias = tuple[_Set | _Branches | _Lookaround, ...]


def regex(
    pattern: str | bytes | re.Pattern[Any],
    *,
    flags: int = 0,
    alphabet: Iterable[Name] | None = None,
) -> Fst:
    r"""Return the acceptor of the strings that a regular expression matches in full.

    It accepts what `re.fullmatch` does, anchors and lookarounds included. Groups capture nothing.
    As in any machine, a character that Unicode equates with another is read as that one: the
    kelvin sign as K.

    Parameters
    ----------
    pattern : str, bytes or re.Pattern
        The expression, in the syntax of Python's `re`. One of bytes gives a machine of bytes, with
        no symbol table, which reads no zero byte.
    flags : int, default 0
        Flags of `re`, such as `re.IGNORECASE`. As there, `\w`, `\d` and `\s` hold the characters of
        all scripts, unless `re.ASCII` is given; `\w` then takes over 130,000 arcs at each state.
    alphabet : str or iterable of str, optional
        The only characters to accept. By default, `.` and `[^a]` read any other by an `OTHER` arc.

    Returns
    -------
    Fst
        The minimal deterministic acceptor. It has no weights.

    Raises
    ------
    InputError
        If the pattern is not valid, or has a backreference, a conditional or atomic group, or a
        possessive repeat.
    LimitError
        If the acceptor would have over 500,000 states or 20 million arcs.

    Examples
    --------
    >>> amount = regex(r"\d{1,3}(,\d{3})*")
    >>> [amount.score(text) == 0 for text in ("1,234,567", "1234")]
    [True, False]
    """
    flags = check_count("flags", flags)
    if isinstance(pattern, re.Pattern):
        pattern, flags = pattern.pattern, pattern.flags | flags
    if not isinstance(pattern, str | bytes):
        raise InputError(f"the pattern is {pattern!r}; give a str such as r'[a-z]+'")
    is_bytes, sets = isinstance(pattern, bytes), list[_Set]()
    try:
        parsed = _parser.parse(pattern, flags)
        sequence = _simplified(parsed, parsed.state.flags | (re.ASCII if is_bytes else 0), sets)
    except (re.error, ValueError, OverflowError, RecursionError) as error:
        raise InputError(f"the pattern {pattern!r} cannot be used: {error}") from None
    if parsed.state.flags & re.LOCALE:
        raise InputError("re.LOCALE depends on where a program runs; use a pattern of str")
    classes = _Classes(list(dict.fromkeys(sets)), _characters(alphabet, is_bytes))
    try:
        machine = _Builder(classes).checked(sequence)
    except LimitError:
        raise LimitError(
            f"the pattern {pattern!r} needs over {_MAX_STATES:,} states; lower its counts"
        ) from None
    return as_fst(classes.spelled_out(machine, is_bytes))


def _characters(alphabet: Iterable[Name] | None, is_bytes: bool) -> str | None:
    """Return the only characters that may be read; None for all."""
    if alphabet is None:
        return "".join(map(chr, range(1, 256))) if is_bytes else None
    names = checked_alphabet(alphabet)
    if is_bytes:
        names = [chr(name) if isinstance(name, int) and name < 256 else name for name in names]
    for name in names:
        if not isinstance(name, str) or len(name) != 1:
            raise InputError(
                Message(Option("alphabet"), f" holds {name!r}; give single characters")
            )
    return "".join(sorted({_as_symbol(str(name)) for name in names}))


def _simplified(items: Iterable[tuple[Any, Any]], flags: int, sets: list[_Set]) -> _Sequence:
    """Turn the items of Python's parser into our three kinds, and add their sets to `sets`."""
    sequence: list[_Set | _Branches | _Lookaround] = []
    for code, value in items:
        match code.name:
            case "LITERAL" | "NOT_LITERAL" | "IN" | "ANY":
                sets.append(_Set(_set_text(code.name, value), flags & _SET_FLAGS))
                sequence.append(sets[-1])
            case "BRANCH":
                sequence.append(_Branches(tuple(_simplified(s, flags, sets) for s in value[1])))
            case "SUBPATTERN":
                _, added, removed, group = value
                removed |= re.ASCII if added & re.UNICODE else 0
                sequence += _simplified(group, (flags | added) & ~removed, sets)
            case "MAX_REPEAT" | "MIN_REPEAT":
                least, most, repeated = value
                most = None if most == _parser.MAXREPEAT else most
                sequence.append(_Branches((_simplified(repeated, flags, sets),), least, most))
            case "ASSERT" | "ASSERT_NOT":
                condition = _simplified(value[1], flags, sets)
                sequence.append(_Lookaround(condition, value[0] > 0, code.name == "ASSERT_NOT"))
            case "AT":
                anchors = _ANCHORS | _LINE_ANCHORS if flags & re.MULTILINE else _ANCHORS
                sequence += _simplified(_parser.parse(anchors[value.name]), flags & re.ASCII, sets)
            case "FAILURE":
                sequence.append(_Branches(()))
            case name:
                raise ValueError(f"it has {_REFUSED.get(name, name)}")
    return tuple(sequence)


def _set_text(kind: str, value: Any) -> str:
    """Write a set of characters, or a member of one, as a pattern again."""
    match kind:
        case "LITERAL":
            return re.escape(_as_symbol(chr(value)))
        case "NOT_LITERAL":
            return f"[^{_set_text('LITERAL', value)}]"
        case "IN":
            return f"[{''.join(_set_text(code.name, member) for code, member in value)}]"
        case "RANGE":
            return "-".join(re.escape(chr(end)) for end in value)
        case "CATEGORY":
            letter = _CATEGORIES[value.name.rpartition("_")[2]]
            return "\\" + (letter.upper() if "_NOT_" in value.name else letter)
    return "^" if kind == "NEGATE" else "."


def _as_symbol(character: str) -> str:
    """Return the character that tables hold in the place of this one, as K for the kelvin sign."""
    composed = unicodedata.normalize("NFC", character)
    return composed if len(composed) == 1 else character


@cache
def _all_characters() -> str:
    return np.arange(sys.maxunicode + 1, dtype="<u4").tobytes().decode("utf-32-le", "surrogatepass")


@lru_cache(maxsize=1024)
def _runs(one: _Set, characters: str | None) -> Longs:
    """Return where each run of the set's members begins and ends in `characters`, in turn."""
    text = one.text.removeprefix("\\")
    if characters is None and not one.flags & re.IGNORECASE and re.escape(text) == one.text:
        return np.array([ord(text), ord(text) + 1])
    scanned = _all_characters() if characters is None else characters
    # Written so, and not with a plus alone, the search skips quickly to the first member.
    found = re.finditer(f"{one.text}{one.text}*", scanned, one.flags)
    return np.array([end for match in found for end in match.span()], np.int64)


class _Classes:
    """The classes of the characters that no set tells apart, numbered from 1.

    A range is a stretch of `characters` (by default, of all) in which no set begins or ends.
    """

    def __init__(self, sets: list[_Set], characters: str | None) -> None:
        self._characters = characters
        runs = [_runs(one, characters) for one in sets]
        total = sys.maxunicode + 1 if characters is None else len(characters)
        bounds = np.array(sorted({0, total, *(end for each in runs for end in each.tolist())}))
        self._begins, self._lengths = bounds[:-1], np.diff(bounds)
        holds = [each.searchsorted(self._begins, "right") % 2 == 1 for each in runs]
        self._of_range = np.zeros(len(self._begins), np.int64)
        for is_held in holds:
            self._of_range = np.unique(2 * self._of_range + is_held, return_inverse=True)[1]
        self._of_range += 1
        self.count = int(self._of_range.max(initial=0))
        self.in_set = {
            one: sorted(set(self._of_range[is_held].tolist()))
            for one, is_held in zip(sets, holds, strict=True)
        }

    def spelled_out(self, machine: Fst, is_bytes: bool) -> NamedGraph:
        """Return an acceptor of classes as one of their characters."""
        graph = graph_of(machine)
        read = np.array(names_of(graph.inputs, naming_of(machine).inputs), np.int64)
        sizes = np.bincount(self._of_range, self._lengths, self.count + 1).astype(np.int64)
        other = int(sizes.argmax()) if self._characters is None else 0
        is_named = np.isin(np.arange(len(sizes)), read) | (other in read)
        members = [
            self._members(n) if named and n != other else [] for n, named in enumerate(is_named)
        ]
        members[other] = [OTHER] if other in read else []
        sizes = np.array(list(map(len, members)))
        blocked = int(np.count_nonzero(read == other)) * int(sizes.sum())
        if max(int(sizes[read].sum()), blocked) > _MAX_ARCS:
            cure = Option("flags", re.ASCII), " or ", Option("alphabet")
            raise LimitError(
                Message(f"the pattern needs over {_MAX_ARCS:,} arcs; narrow its sets with ", *cure)
            )
        names = list(chain.from_iterable(members))
        table = table_for(names)
        labels = np.fromiter(map(table.label, names), np.int32, len(names))
        graph = _with_parallel_arcs(
            graph, sizes[read], labels[spans(offsets_of(sizes)[read], sizes[read])]
        )
        if is_bytes:
            return NamedGraph(graph, Naming(NUMBERED, None, None), None)
        return with_rho_blocked(NamedGraph(graph, Naming(NUMBERED, table, table), None))

    def _members(self, number: int) -> list[str]:
        characters = _all_characters() if self._characters is None else self._characters
        ranges = self._of_range == number
        pairs = zip(self._begins[ranges].tolist(), self._lengths[ranges].tolist(), strict=True)
        found = "".join(characters[begin : begin + length] for begin, length in pairs)
        return [character for character in found if _as_symbol(character) == character]


def _with_parallel_arcs(graph: Graph, copies: Longs, labels: Any) -> Graph:
    """Return the acceptor with so many `copies` of each arc, which read `labels`."""
    if graph.num_states == 0:
        return EMPTY
    return build_graph(
        graph.start,
        graph.finals,
        sources=np.repeat(graph.sources(), copies),
        targets=np.repeat(graph.targets, copies),
        inputs=labels,
        outputs=labels,
        costs=np.zeros(len(labels)),
    ).graph


class _Builder:
    """Makes acceptors of classes. The numbers after those of the classes are markers."""

    def __init__(self, classes: _Classes) -> None:
        self._classes, self._free_numbers = classes, count(classes.count + 1)
        self._anything = _one_of(range(1, classes.count + 1)).closure()

    def checked(self, sequence: _Sequence, marker: int | None = None, ahead: bool = True) -> Fst:
        """Return the strings of `sequence` in which all its lookarounds hold.

        With a `marker`, return instead the whole strings that have it once, just before the
        sequence (`ahead`) or just after it.
        """
        markers: dict[_Lookaround, int] = {}
        machine, plain = self._marked(sequence, markers), self._anything
        if marker is not None:
            machine = [marker] + machine if ahead else machine + [marker]  # noqa: RUF005
            machine = plain + machine + plain
        machine = _minimal(machine)
        numbers = [*markers.values(), *([] if marker is None else [marker])]
        inserter = (plain | cross([], _one_of(numbers))).closure()
        for lookaround, number in markers.items():
            holds = self.checked(lookaround.sequence, number, lookaround.is_ahead)
            fails = holds if lookaround.is_negated else _without(plain + [number] + plain, holds)  # noqa: RUF005
            if fails.num_states:
                among_markers = (fails @ (inserter | [number]).closure()).project("output")
                machine = _without(machine, _minimal(among_markers))
        return _minimal(machine.relabel(dict.fromkeys(_known(machine, markers.values()))))

    def _marked(self, sequence: _Sequence, markers: dict[_Lookaround, int]) -> Fst:
        """Return the strings of `sequence`, with a marker for each lookaround."""
        parts = [acceptor([])]
        for item in sequence:
            if isinstance(item, _Set):
                parts.append(_one_of(self._classes.in_set[item]))
            elif isinstance(item, _Lookaround):
                parts.append(acceptor([markers.setdefault(item, next(self._free_numbers))]))
            else:
                part = union(*(self._marked(each, markers) for each in item.sequences))
                if item.least > 1 or item.most not in (1, None):
                    part = _minimal(part)
                parts.append(part.closure(item.least, item.most))
        return reduce(add, parts)


def _one_of(numbers: Iterable[int]) -> Fst:
    return union(*([number] for number in numbers))


def _known(machine: Fst, numbers: Iterable[int]) -> list[int]:
    return [number for number in numbers if number in (machine.input_symbols or ())]


def _without(machine: Fst, strings: Fst) -> Fst:
    return _minimal(machine - strings) if machine.num_states and strings.num_states else machine


def _minimal(machine: Fst) -> Fst:
    plain = machine.determinize(semiring=TROPICAL, epsilons="remove", max_states=_MAX_STATES)
    return plain.minimize(semiring=TROPICAL)
