"""Symbol tables: the names of labels.

`Symbols` is public. The functions after it give the rest of the library bulk access to a table.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from itertools import chain, count, filterfalse
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.core.array_likes import refuse_table
from wfst.core.arrays import LARGEST_ID, Indices, Ints
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, UnknownSymbolError
from wfst.core.options import check_count

Name: TypeAlias = str | int

UNKNOWN = "<unk>"
SENTENCE_MARKS = frozenset(["<s>", "</s>", "!SENT_START", "!SENT_END", "!ENTER", "!EXIT"])
FAILURE = "<phi>"  # The input of a failure arc.
OTHER = "<rho>"  # Matches any symbol that no other arc of its state reads.
UNKNOWN_OUTPUT = "@_UNKNOWN_SYMBOL_@"  # Where foma or HFST write any symbol outside the alphabet.
BOUNDARY_LABELS = {"[BOS]": 0xF8FE, "[EOS]": 0xF8FF}  # A string's ends, as Pynini labels them.
# The name of a flag diacritic: an operation, a feature and, unless it can do without, a value.
FLAG_DIACRITIC = re.compile(r"@(?:[PNCRDUE]\.[^.@]+\.[^@]+|[CRD]\.[^.@]+)@")
EPSILON_NAMES = (None, "", "<eps>")

LARGEST_PREFERRED_LABEL = LARGEST_ID - 1000  # Algorithms may use the labels above as markers.


def as_name(value: object, what: str) -> Name:
    """Return `value` as a plain str or int; raise `InputError` if it is neither."""
    if isinstance(value, str):
        return str(value)
    if isinstance(value, int | np.integer):
        return int(value)
    raise InputError(f"{what} is {value!r}; a name must be a str or an int")


def as_objects(items: Sequence[object]) -> NDArray[np.object_]:
    """Return `items` as a flat array that can be indexed in bulk, even if they are tuples."""
    return np.fromiter(items, object, len(items))


class Numbers(frozenset[int]):
    """A set of integer names, each of which is its own label."""

    table: Symbols | None = None  # Set by whoever wants all users of the set to share one table.


# Names that say all that their table does: `Numbers`, or characters labelled by their code points.
OwnLabels: TypeAlias = frozenset[Any]


class Symbols:
    """An immutable table of the names of labels.

    A name is a str or an int, and is identified by its text: 7 and "7" are one symbol. A name
    that is not in the table still finds one that differs only in how its accents are composed.
    Label 0 is epsilon and is not listed. A table supports `len`, `in`, and iteration over its
    names in the order of their labels. Two tables are equal if their names and labels are.

    Parameters
    ----------
    names : iterable of str or int, or mapping of str or int to int, default ()
        The names, which are numbered from 1; or a mapping from names to labels, which may have
        gaps. A name that is mapped to 0 is the name of epsilon in files.

    Raises
    ------
    InputError
        If a name is not a str or an int, is listed twice, or is "" or "<eps>" with a label other
        than 0; or if a label is not a whole number from 0 to 2**31 - 2, or is given to two names.

    Examples
    --------
    >>> table = Symbols(["a", "b"])
    >>> table.label("b"), table.name(1), list(table), "c" in table
    (2, 'a', ['a', 'b'], False)
    >>> Symbols({"a": 10, "b": 20}).label("b")
    20
    """

    _spells_text = False

    def __init__(self, names: Iterable[Name] | Mapping[Name, int] = ()) -> None:
        if not isinstance(names, Iterable):
            raise InputError(
                f"the symbols are {names!r}; give a list of names, or a dict of labels"
            )
        refuse_table(names, "what gives the symbols", "give one of its columns")
        listed = ["" if name is None and isinstance(names, Mapping) else name for name in names]
        if not set(map(type, listed)) <= {str, int}:
            listed = [as_name(name, "a symbol") for name in listed]
        self._fill(
            listed,
            _checked_labels(names) if isinstance(names, Mapping) else np.arange(1, len(listed) + 1),
        )

    def _fill(self, names: list[Name], labels: Indices) -> None:
        """Initialize the table from parallel `names` and `labels`, in any order."""
        if np.any(labels[1:] < labels[:-1]):
            order = np.argsort(labels, kind="stable")
            names, labels = [names[i] for i in order.tolist()], labels[order]
        epsilons = int(labels.searchsorted(1))
        # OpenFst holds two tables to be incompatible if they name label 0 differently.
        self._epsilon = (str(names[0]) if epsilons else "") or "<eps>"
        self._names, self._labels = names[epsilons:], labels[epsilons:].astype(np.int32)
        texts = map(str, self._names)
        self._positions: dict[object, int] = dict(zip(texts, range(len(self)), strict=True))
        self._validate()

    def _validate(self) -> None:
        if len(self._positions) < len(self._names):
            repeated = next(n for i, n in enumerate(self._names) if self._positions[str(n)] != i)
            raise InputError(f"the symbol {repeated!r} is listed twice; list each symbol once")
        shared = np.flatnonzero(np.diff(self._labels) == 0)
        if len(shared):
            i = shared[0]
            first, second = self._names[i : i + 2]
            raise InputError(f"{first!r} and {second!r} share label {self._labels[i]}")
        for name in EPSILON_NAMES:
            if name in self._positions:
                raise InputError(
                    f"{name!r} stands for epsilon, which is always label 0; leave it out"
                )

    def label(self, name: Name) -> int:
        """Return the label of `name`.

        Parameters
        ----------
        name : str or int
            The symbol to look up.

        Returns
        -------
        int
            Its label, which is 1 or more.

        Raises
        ------
        UnknownSymbolError
            If the table has no such symbol.
        """
        position = self._find(name)
        if position < 0:
            raise UnknownSymbolError(f"the table has no symbol {name!r}", name)
        return int(self._labels[position])

    def name(self, label: int) -> Name | None:
        """Return the name of `label`.

        Parameters
        ----------
        label : int
            The label to look up.

        Returns
        -------
        str or int or None
            Its name; None for 0, which is epsilon.

        Raises
        ------
        UnknownSymbolError
            If the table has no such label.
        """
        if label == 0:
            return None
        position = int(np.searchsorted(self._labels, label))
        if position == len(self) or self._labels[position] != label:
            raise UnknownSymbolError(f"the table has no label {label}", label)
        return self._names[position]

    def __len__(self) -> int:
        return len(self._names)

    def __iter__(self) -> Iterator[Name]:
        return iter(self._names)

    def __contains__(self, name: object) -> bool:
        return self._find(name) >= 0

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Symbols)
            and len(self._names) == len(other._names)
            and self._labels.tobytes() == other._labels.tobytes()
            and self._positions == other._positions
        )

    def __hash__(self) -> int:
        return hash(tuple(self._positions))

    def __getstate__(self) -> dict[str, Any]:
        """Leave the caches out of a pickle."""
        kept = ("_epsilon", "_names", "_labels", "_positions", "_spells_text")
        return {key: value for key, value in vars(self).items() if key in kept}

    def __repr__(self) -> str:
        return f"<Symbols: {len(self):,} names>"

    @cached_property
    def _is_numbers(self) -> bool:
        names = (name for name in self._names if name not in (OTHER, FAILURE))
        return isinstance(next(names, None), int) and all(isinstance(n, int) for n in names)

    @cached_property
    def _is_composed(self) -> bool:
        return unicodedata.is_normalized("NFC", "\0".join(map(str, self._positions)))

    @cached_property
    def _flags(self) -> dict[int, str]:
        texts = [text for text in map(str, self._positions) if text[0] == "@"]
        return {self.label(text): text for text in texts if FLAG_DIACRITIC.fullmatch(text)}

    @cached_property
    def _longer_names(self) -> list[str]:
        reserved = {OTHER, FAILURE, UNKNOWN, *BOUNDARY_LABELS}
        return [n for n in self._names if isinstance(n, str) and len(n) > 1 and n not in reserved]

    @cached_property
    def _label_list(self) -> list[int]:
        labels: list[int] = self._labels.tolist()
        return labels

    @cached_property
    def _own_labels(self) -> OwnLabels | None:
        names = self._names
        if self._epsilon != "<eps>":
            return None
        if names and isinstance(names[0], int):
            is_own = names == self._label_list and self._label_list[-1] <= LARGEST_PREFERRED_LABEL
            return Numbers(self._label_list) if is_own else None
        for name, label in zip(names, self._labels, strict=True):
            if not isinstance(name, str) or len(name) != 1 or ord(name) != label:
                return None
        return frozenset(names) if self._is_composed else None

    def _find(self, name: object) -> int:
        """Return the position of `name` in the table's order, or -1."""
        if not isinstance(name, str | int | np.integer):
            return -1
        text = name if isinstance(name, str) else str(int(name))
        if text in self._positions:
            return self._positions[text]
        return self._composed.get(unicodedata.normalize("NFC", text), -1)

    @cached_property
    def _composed(self) -> dict[str, int]:
        """The position of each non-ASCII name, by its text in Unicode's composed form, NFC."""
        texts = filterfalse(str.isascii, map(str, self._positions))
        return {unicodedata.normalize("NFC", text): self._positions[text] for text in texts}

    @cached_property
    def _objects(self) -> NDArray[np.object_]:
        return as_objects([None, *self._names])

    @cached_property
    def _compact(self) -> NDArray[Any]:
        """Like `_objects`, but small numbers are bytes, which become a list twice as fast."""
        if all(isinstance(name, int) and 0 <= name < 256 for name in self._names):
            return np.array([0, *self._names], np.uint8)
        return self._objects


def _checked_labels(labels: Mapping[Name, int]) -> Ints:
    for name, label in labels.items():
        if type(label) is not int or not 0 <= label <= LARGEST_ID:
            what = f"the label of {name!r}"
            if check_count(what, label) > LARGEST_ID:
                raise InputError(f"{what} is over the limit of {LARGEST_ID}")
    return np.fromiter(labels.values(), np.int32, len(labels))


NO_SYMBOLS = Symbols()


def names_of(labels: Indices, table: Symbols | None) -> list[Name | None]:
    """Return the names of `labels`: None for epsilon, and the numbers if there is no table."""
    if table is None:
        return [label or None for label in labels.tolist()]
    names: list[Name | None] = table._objects.take(ranks_of_labels(table, labels)).tolist()
    return names


def name_array(labels: Indices, table: Symbols | None) -> NDArray[Any]:
    """Return an array whose `tolist` gives the names of `labels`, none of which is epsilon."""
    return labels if table is None else table._compact.take(ranks_of_labels(table, labels))


def symbols_from_arrays(names: Sequence[Name], labels: Indices) -> Symbols:
    """Return the table of `names`, each a plain str or int, whose `labels` are in range."""
    table = Symbols.__new__(Symbols)
    table._fill(list(names), labels)
    return table


def label_array(table: Symbols) -> Ints:
    """Return the table's labels in rising order. The array is the table's own: do not change it."""
    return table._labels


def name_list(table: Symbols) -> list[Name]:
    """Return the table's names in order. The list is the table's own: do not change it."""
    return table._names


def object_array(table: Symbols) -> NDArray[np.object_]:
    """Return None, for epsilon, and then the names, as an array that can be indexed in bulk."""
    return table._objects


def names_and_labels(table: Symbols) -> Iterator[tuple[Name, int]]:
    """Yield each name with its label, in the table's order."""
    return zip(table._names, table._labels.tolist(), strict=True)


def epsilon_name(table: Symbols) -> str:
    """Return the name that label 0 has in files."""
    return table._epsilon


def set_epsilon_name(table: Symbols, name: str) -> None:
    """Set `epsilon_name` in a table that is being read from a file."""
    table._epsilon = name


def spells_text(table: Symbols | None) -> bool:
    """Say whether the names are known to be pieces of text, as foma's are, and not words."""
    return table is not None and table._spells_text


def as_spelling(table: Symbols, spells: bool = True) -> Symbols:
    """Return an equal table that `spells_text`; or `table` itself unless `spells`."""
    if not spells or table._spells_text:
        return table
    marked = Symbols.__new__(Symbols)
    vars(marked).update(vars(table), _spells_text=True)
    return marked


def position_of(table: Symbols, name: object) -> int:
    """Return the position of `name` in the table's order, from 0; -1 if it is not there."""
    return table._find(name)


def position_finder(table: Symbols) -> Callable[[object], int]:
    """Return `position_of` for one table, which is quicker to map over many names."""
    return table._find


def labels_in(new: Symbols, old: Symbols, missing: int) -> list[int]:
    """Return the label in `new` of each name of `old`, in order; `missing` if it has none."""
    labels, positions = new._label_list, list(map(new._positions.get, old._positions))
    if None in positions:
        found = [new._find(n) if i is None else i for n, i in zip(old, positions, strict=True)]
        return [missing if i < 0 else labels[i] for i in found]
    return [labels[i] for i in positions if i is not None]


def positions_by_text(table: Symbols) -> Mapping[object, int]:
    """Return the position of each name, from 0, by its exact text."""
    return table._positions


def ranks_of_labels(table: Symbols, labels: Indices) -> Indices:
    """Return where `labels` come in the table's order, from 1; 0 for epsilon."""
    return labels if is_contiguous(table) else table._labels.searchsorted(labels, "right")


class GrowingTable:
    """A table `base`, and names that are added to it in time that does not depend on its size."""

    def __init__(self, base: Symbols) -> None:
        self.base = base
        self._added: dict[str, tuple[Name, int]] = {}  # By composed text.
        self._taken: set[int] = set()
        self._highest = 0

    def add(self, preferred: Mapping[Name, int]) -> None:
        """Add the names that are new, each with its `preferred` label if that is free."""
        base, added, taken = self.base, self._added, self._taken
        new, known = {}, base._positions
        for name, label in preferred.items():
            text = str(name)
            composed = text if text.isascii() else unicodedata.normalize("NFC", text)
            if composed not in added and not (known and base._find(text) >= 0):
                new[composed] = name, label
        if not new:
            return
        if not taken:
            taken.add(0)
            taken.update(base._labels.tolist())
            self._highest = max(taken)
        highest, unlabelled = self._highest, []
        for text, (name, label) in new.items():
            if label in taken or not 0 < label <= LARGEST_PREFERRED_LABEL:
                unlabelled.append((text, name))
            else:
                added[text] = name, label
                taken.add(label)
                highest = label if label > highest else highest
        label = highest if highest <= LARGEST_PREFERRED_LABEL else 0
        for text, name in unlabelled:
            label += 1
            while label in taken:
                label += 1
            added[text] = name, label
            taken.add(label)
            highest = label if label > highest else highest
        self._highest = highest

    def added(self) -> list[tuple[Name, int]]:
        """Return each name that was new with its label, in the order of the labels."""
        return sorted(self._added.values(), key=itemgetter(1))

    def table(self) -> Symbols:
        """Return the table so far, which is `base` itself if no name was new."""
        if not self._added:
            return self.base
        pairs = sorted(chain(names_and_labels(self.base), self._added.values()), key=itemgetter(1))
        labels, added = dict(pairs), self._added
        if "" in added or "<eps>" in added or not set(map(type, labels)) <= {str, int}:
            labels = dict(names_and_labels(Symbols(labels)))  # Converts the names, or refuses them.
        return as_spelling(ordered_table(labels, self.base._epsilon), self.base._spells_text)


def with_names(table: Symbols, preferred: Mapping[Name, int]) -> Symbols:
    """Return `table` with the new names added, each with its `preferred` label if that is free."""
    growing = GrowingTable(table)
    growing.add(preferred)
    return growing.table()


def preferred_labels(names: Iterable[Name]) -> dict[Name, int]:
    """Return the label that each name asks for. Characters and numbers ask for their own."""
    # The two ends of a string have reserved labels. A label of 0 asks for any free one.
    return {
        n: n if isinstance(n, int) else ord(n) if len(n) == 1 else BOUNDARY_LABELS.get(n, 0)
        for n in names
    }


def are_plain_characters(text: str) -> bool:
    """Say whether `text` stands for its characters, and each is labelled by its code point."""
    return (
        "\0" not in text and text not in (FAILURE, OTHER) and unicodedata.is_normalized("NFC", text)
    )


def ordered_table(labels: Mapping[Any, int], epsilon: str = "<eps>") -> Symbols:
    """Return the table of names that are known to be valid, and whose `labels` rise."""
    table = Symbols.__new__(Symbols)
    table._epsilon, table._names = epsilon, list(labels)
    table._labels = np.fromiter(labels.values(), np.int32, len(labels))
    table._positions = dict(zip(map(str, labels), count()))
    return table


def own_label_table(names: OwnLabels) -> Symbols:
    """Return the table in which `names` are their own labels."""
    listed = sorted(names)
    table = Symbols.__new__(Symbols)
    are_numbers = type(names) is Numbers
    vars(table).update(
        _epsilon="<eps>",
        _names=listed,
        _labels=np.fromiter(listed if are_numbers else map(ord, listed), np.int32),
        _positions=dict(zip(map(str, listed) if are_numbers else listed, count())),
        _own_labels=names,
        _is_composed=True,
    )
    return table


def own_labels_of(table: Symbols) -> OwnLabels | None:
    """Return the set of which `table` is the `own_label_table`; None if there is no such set."""
    return table._own_labels


def flags_in(table: Symbols) -> dict[int, str]:
    """Return the names that are flag diacritics, by label."""
    return table._flags


def longer_names(table: Symbols) -> list[str]:
    """Return the names of several characters, but for those that are reserved."""
    return table._longer_names


def is_composed(table: Symbols) -> bool:
    """Say whether names match by exact text, since all are in Unicode's composed form."""
    return table._is_composed


def label_list(table: Symbols) -> list[int]:
    """Return the table's labels in rising order. The list is the table's own: do not change it."""
    return table._label_list


def without_labels(table: Symbols, labels: Container[int]) -> Symbols:
    """Return `table` without the names of `labels`."""
    kept = {name: label for name, label in names_and_labels(table) if label not in labels}
    return as_spelling(ordered_table(kept, table._epsilon), table._spells_text)


def is_contiguous(table: Symbols) -> bool:
    """Say whether the labels are 1, 2, 3 and so on, without a gap."""
    return not table._names or bool(table._labels[-1] == len(table))


def is_numeric(table: Symbols) -> bool:
    """Say whether the table has names besides `FAILURE` and `OTHER`, and all are integers."""
    return table._is_numbers
