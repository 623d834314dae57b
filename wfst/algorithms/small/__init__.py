"""Composition, difference and optimization of graphs of a few dozen arcs, on Python lists.

On such a graph the array algorithms spend their time in calls to NumPy and in setting up kernels.
These give the same graph, arc for arc, or else None, and the array algorithm then runs. Start with
`arc_lists`, the form that `compose` and `optimize` work on.
"""
