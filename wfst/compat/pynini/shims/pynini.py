"""Replaces itself by the layer, when imported as `pynini`."""

from wfst.compat import install

if __name__ == "pynini":
    install("pynini")
