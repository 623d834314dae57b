"""Replaces itself by the layer, when imported as `pywrapfst`."""

from wfst.compat import install

if __name__ == "pywrapfst":
    install("pynini")
