"""Algorithms from graphs to graphs, or to numbers. One module each."""
