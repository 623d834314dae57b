"""Leaves out the requirements that have no wheel for this system's C library.

Everything else is in pyproject.toml, whose markers cannot tell musl or an old glibc from any other
Linux. wfst runs without these packages, and says what to install when it misses one.
"""

import os
import re
import sysconfig

from setuptools import Distribution, setup


def without_wheels() -> set[str]:
    """Return the names of the requirements that pip would have to compile here."""
    if not sysconfig.get_platform().startswith("linux"):
        return set()
    try:
        glibc = re.match(r"glibc (\d+)\.(\d+)", os.confstr("CS_GNU_LIBC_VERSION") or "")
    except (OSError, ValueError):
        glibc = None
    if glibc is None:
        return {"numba", "pygraphviz"}
    return {"pygraphviz"} if (int(glibc[1]), int(glibc[2])) < (2, 28) else set()


class WithoutCompiler(Distribution):
    def run_commands(self) -> None:
        left_out = without_wheels()
        kept = [r for r in self.install_requires if re.split(r"[^\w-]", r)[0] not in left_out]
        self.install_requires = self.metadata.install_requires = kept
        super().run_commands()


setup(distclass=WithoutCompiler)
