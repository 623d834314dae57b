"""Graphs with names: machines, and the paths and trellises that they give."""
