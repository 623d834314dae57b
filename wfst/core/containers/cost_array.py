"""Costs in 4 bytes each, without loss, where they were read as decimal logs to base 10.

A log of up to nine digits from -10.7 to 0 is a whole number of 30 bits over a power of ten. Its
*code* is that number, and two low bits that choose the power. Any other cost is kept as a float,
and its code is that float's position. Costs that were computed have no codes, and are all floats.
"""

import math
from array import array
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.core.arrays import INF, Floats, Longs
from wfst.core.errors import LimitError
from wfst.core.kernel import kernel

Codes: TypeAlias = NDArray[np.uint32]

LN_10 = math.log(10)
_DIVISORS = np.array([1e10, 1e9, 1e8, 1.0])  # By the low bits. The last is for `_IS_FLOAT`.
_IS_FLOAT = 3
_NUMBERS = 1 << 30  # How many fit in the high bits.


class CostArray(NamedTuple):
    """A sequence of costs. Read them with `take` or `unpacked` or, in a kernel, with `cost_at`."""

    codes: Codes
    floats: Floats
    unit: float  # The cost of a log of -1.

    def take(self, which: Any) -> Floats:
        """Return the costs at some positions, a slice or a mask. Do not write to the result."""
        if not len(self.codes):
            return self.floats[which]  # type: ignore[no-any-return]
        codes = self.codes[which]
        kinds, numbers = codes & 3, codes >> 2
        costs: Floats = numbers / _DIVISORS[kinds] * self.unit
        is_float = kinds == _IS_FLOAT
        costs[is_float] = self.floats[numbers[is_float]]
        return costs

    def unpacked(self) -> Floats:
        """Return all the costs. Do not write to the result."""
        return self.take(slice(None))

    def item(self, position: int) -> float:
        """Return one cost."""
        return float(cost_at(self, position))

    def overwrite(self, which: Any, costs: Floats | float) -> None:
        """Change some costs. If there are codes, only those that are infinite or NaN may be."""
        self.floats[self.codes[which] >> 2 if len(self.codes) else which] = costs

    def scaled(self, scale: float) -> "CostArray":
        """Return the finite costs times `scale`. The codes are shared, and the floats are not."""
        with np.errstate(invalid="ignore"):
            floats = self.floats * scale
        if scale <= 0:
            floats[self.floats == INF] = INF
        return CostArray(self.codes, floats, float(self.unit * scale))


def plain_costs(floats: Floats) -> CostArray:
    """Return `floats` as a `CostArray`, which shares their memory."""
    return CostArray(np.zeros(0, np.uint32), floats, LN_10)


class LogPacker:
    """Turns logs to base 10 into the codes of one `CostArray`. A log of 0 has the code 0."""

    def __init__(self) -> None:
        self._floats = array("d")

    def codes_of(self, logs: Floats) -> Codes:
        """Return a code for each log. A code keeps its meaning wherever it is put."""
        sizes = np.negative(logs)
        kinds = (sizes >= _NUMBERS / _DIVISORS[0]).view(np.uint8)
        kinds += sizes >= _NUMBERS / _DIVISORS[1]
        divisors = _DIVISORS.take(kinds)
        with np.errstate(all="ignore"):
            numbers = np.rint(sizes * divisors)
            fits = (numbers / divisors == sizes) & (numbers >= 0) & (numbers < _NUMBERS)
            codes: Codes = numbers.astype(np.uint32) << 2 | kinds
            if len(others := np.flatnonzero(~fits)):
                codes[others] = self._add_floats(sizes[others] * LN_10) << 2 | _IS_FLOAT
        return codes

    def _add_floats(self, costs: Floats) -> Longs:
        """Keep `costs`, and return their positions. Finite ones that are equal share a float."""
        is_finite, positions = np.isfinite(costs), np.empty(len(costs), np.int64)
        distinct, positions[is_finite] = np.unique(costs[is_finite], return_inverse=True)
        new = np.append(distinct, costs[~is_finite])
        positions[~is_finite] = np.arange(len(distinct), len(new))
        positions += len(self._floats)
        self._floats.frombytes(new.tobytes())
        if len(self._floats) > _NUMBERS:
            raise LimitError(f"over {_NUMBERS:,} logs have over nine digits; round them")
        return positions

    def costs(self, codes: Codes) -> CostArray:
        """Return the costs for which some of this packer's codes stand. There must be some."""
        return CostArray(codes, np.array(self._floats), LN_10)


@kernel
def cost_at(costs: CostArray, position: Any) -> float:
    """Return one cost."""
    if len(costs.codes) == 0:
        return float(costs.floats[np.uint64(position)])
    code = np.int64(costs.codes[np.uint64(position)])
    if code & 3 == _IS_FLOAT:
        return float(costs.floats[np.uint64(code >> 2)])
    return float((code >> 2) / _DIVISORS[code & 3] * costs.unit)
