"""The part of a trellis that is shown: what its picture, its page and its table are made from."""

from typing import Literal, NamedTuple, TypeAlias

from wfst.core.arrays import Flags, Floats, Longs
from wfst.drawing.labels import weight_text

View: TypeAlias = Literal["viterbi", "forward", "backward", "posteriors"]
VIEWS: tuple[View, ...] = ("viterbi", "forward", "backward", "posteriors")


class ArcUses(NamedTuple):
    """Uses of arcs that touch a shown cell. One of their ends may lie outside. Weights are logs."""

    columns: Longs  # Of the source, from -1.
    sources: Longs  # Places in the sheet's `states`.
    targets: Longs
    is_null: Flags
    is_best: Flags
    is_pointer: Flags  # It is the best way into its target.
    own: Floats  # The arc's weight, without that of the frame.
    weights: Floats
    others: dict[View, Floats]  # The source's value; for "backward" the target's; or its count.


class TrellisView(NamedTuple):
    """Tables of logs are columns x lines. Line i is that of `states[i]`; later states have none."""

    first: int  # The time of column 0.
    length: int  # Of the whole sequence.
    frames: list[str]  # By column: what was read to get there.
    states: list[str]
    tables: dict[View, Floats]
    is_best: Flags
    is_pruned: Flags
    start: int  # Its line, or -1.
    finals: Floats
    uses: ArcUses
    total: float
    best: float
    as_costs: bool
    has_beam: bool
    views: tuple[View, ...]  # Those that can be shown.
    notes: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.is_best.shape

    @property
    def path_name(self) -> str:
        return path_name(self.has_beam)

    def text(self, view: View, log: float) -> str:
        """Return a value of a table. Posteriors are never costs."""
        return weight_text(log, self.as_costs and view != "posteriors")

    def title(self, view: View) -> str:
        """Return what the table holds, and its result."""
        if self.total == -float("inf"):
            return f"{view.capitalize()}: no path reads this sequence"
        noun = "cost" if self.as_costs else "probability"
        if view != "viterbi":
            return f"{view.capitalize()}: all paths together have {noun} " + weight_text(
                self.total, self.as_costs
            )
        if self.best == -float("inf"):
            return "Viterbi: no path survives the pruning"
        return f"Viterbi: {self.path_name} has {noun} {weight_text(self.best, self.as_costs)}"


def path_name(has_beam: bool) -> str:
    """Return what to call the marked path. A beam may have dropped the best of all."""
    return "the best surviving path" if has_beam else "the best path"
