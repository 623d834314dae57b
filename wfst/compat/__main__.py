"""Runs an unmodified program with one of our layers in the place of a library."""

import argparse
import os
import runpy
import sys

from wfst.compat import IMPORT_NAMES, install


def main() -> None:
    """Install the layer, and then run a script, a module or some code as Python itself would."""
    usage = "python -m wfst.compat LIBRARY (SCRIPT | -m MODULE | -c CODE) [ARGUMENT ...]"
    parser = argparse.ArgumentParser("python -m wfst.compat", usage, __doc__)
    parser.add_argument("library", choices=list(IMPORT_NAMES), help="the library to stand in for")
    library, words = parser.parse_args(sys.argv[1:2]).library, sys.argv[2:]
    how = words.pop(0) if words[:1] in (["-m"], ["-c"]) else None
    if not words:
        parser.error("name a script, or a module after -m, or give code after -c")
    if how is None and not os.path.exists(words[0]):
        parser.error(f"there is no script {words[0]!r}; put -m before the name of a module")
    if how is None and not sys.flags.safe_path:
        sys.path[0] = os.path.dirname(os.path.realpath(words[0]))
    install(library)
    sys.argv = words
    if how == "-m":
        runpy.run_module(words[0], run_name="__main__", alter_sys=True)
    elif how == "-c":
        code, sys.argv[0] = words[0], "-c"
        sys.modules["__main__"] = module = type(sys)("__main__")
        exec(compile(code, "<string>", "exec"), vars(module))
    else:
        runpy.run_path(words[0], run_name="__main__")


if __name__ == "__main__":
    main()
