"""`EncodeMapper`: label pairs, weights or both as single labels, and back."""

from collections.abc import Callable

from wfst.algorithms.small.arc_lists import ArcLists, ListedArc
from wfst.compat.pynini.errors import FstOpError, check_option
from wfst.compat.pynini.weights import WEIGHT_TYPES, Arc, Weight, cost_of
from wfst.core.arrays import INF
from wfst.core.graph import EPSILON


class EncodeMapper:
    """Numbers what it encodes from 1, as it first appears. It can serve several machines."""

    def __init__(
        self, arc_type: str = "standard", encode_labels: bool = False, encode_weights: bool = False
    ) -> None:
        check_option("arc type", arc_type, WEIGHT_TYPES)
        self._arc_type, self._of_labels, self._of_weights = arc_type, encode_labels, encode_weights
        self._codes: dict[tuple[int, int, float], int] = {}

    def arc_type(self) -> str:
        """Return the arc type of the machines that it serves."""
        return self._arc_type

    def weight_type(self) -> str:
        """Return their weight type."""
        return WEIGHT_TYPES[self._arc_type]

    def __call__(self, arc: Arc) -> Arc:
        _, read, written, cost = self._encoded((0, arc.ilabel, arc.olabel, cost_of(arc.weight)))
        return Arc(read, written, Weight(self.weight_type(), cost), arc.nextstate)

    def _encoded(self, arc: ListedArc) -> ListedArc:
        target, read, written, cost = arc
        key = read, written if self._of_labels else EPSILON, cost if self._of_weights else 0.0
        code = self._codes.setdefault(key, len(self._codes) + 1)
        return target, code, code if self._of_labels else written, 0.0 if self._of_weights else cost

    def _encode(self, lists: ArcLists) -> ArcLists:
        """Encode each arc. If weights are encoded, final ones become arcs to a new state."""
        start, rows, finals = lists
        if self._of_weights and rows:
            exits = [[(len(rows), EPSILON, EPSILON, cost)] if cost < INF else [] for cost in finals]
            rows = [*map(list.__add__, rows, exits), []]
            finals = [INF] * len(finals) + [0.0]
        return _mapped(ArcLists(start, rows, finals), self._encoded)

    def _decode(self, lists: ArcLists) -> ArcLists:
        keys = dict(enumerate([(EPSILON, EPSILON, 0.0), *self._codes]))

        def decoded(arc: ListedArc) -> ListedArc:
            target, code, written, cost = arc
            if code not in keys:
                raise FstOpError(f"the label {code} was not encoded by this mapper")
            read, paired, added = keys[code]
            return target, read, paired if self._of_labels else written, cost + added

        return _mapped(lists, decoded)


def _mapped(lists: ArcLists, change: Callable[[ListedArc], ListedArc]) -> ArcLists:
    return lists._replace(rows=[list(map(change, row)) for row in lists.rows])
