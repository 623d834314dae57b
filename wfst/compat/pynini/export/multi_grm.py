"""Makes a grammar a script that writes several archives: `--outputs=NAME=FILE,NAME=FILE`."""

import argparse
from collections.abc import Callable, Mapping

from wfst.compat.pynini.export.export import Exporter

ExporterMapping = Mapping[str, Exporter]


def run(generator_main: Callable[[ExporterMapping], None]) -> None:
    """Write the machines that `generator_main` gives its exporters, and exit."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--outputs", required=True, metavar="NAME=FILE,...")
    pairs = [pair.partition("=") for pair in parser.parse_args().outputs.split(",")]
    if not all(name and file for name, _, file in pairs):
        parser.error("give --outputs as NAME=FILE,NAME=FILE")
    exporters = {name: Exporter(file) for name, _, file in pairs}
    generator_main(exporters)
    for exporter in exporters.values():
        exporter.close()
    parser.exit()
