"""An alias of `wfst.machines.convert.from_arcs`."""

from wfst.machines.convert.from_arcs import check_labels as check_labels
