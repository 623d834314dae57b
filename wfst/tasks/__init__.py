"""Whole jobs on top of the models: spelling, classification, alignment and tagging."""
