"""A folder for `sys.path`, whose `pynini` and `pywrapfst` install the layer when imported."""
