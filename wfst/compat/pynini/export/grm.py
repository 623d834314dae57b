"""Makes a grammar a script that writes one archive: `python grammar.py --output=FILE`."""

import argparse
from collections.abc import Callable

from wfst.compat.pynini.export.export import Exporter


def run(generator_main: Callable[[Exporter], None]) -> None:
    """Write the machines that `generator_main` gives its exporter, and exit."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--output", required=True, help="the FAR file to write")
    exporter = Exporter(parser.parse_args().output)
    generator_main(exporter)
    exporter.close()
    parser.exit()
