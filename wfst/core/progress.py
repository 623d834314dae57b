"""A progress bar that imports tqdm only if it is shown."""

import sys
from typing import Any

from wfst.core.options import check_flag


def shows_progress(show: bool | None) -> bool:
    """Return the option `progress` as a bool. None is true on a terminal or in a notebook."""
    if show is None:
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
    return check_flag("progress", show)


class Progress:
    """A bar on standard error that counts up to `total`.

    If `show` is None, the bar is shown only on a terminal or in a notebook.
    """

    def __init__(self, title: str, total: int, show: bool | None) -> None:
        self._bar: Any = None
        if shows_progress(show):
            from tqdm import tqdm

            layout = "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"
            self._bar = tqdm(desc=title, total=total, bar_format=layout)

    def advance(self, steps: int) -> None:
        """Add `steps` to the count."""
        if self._bar is not None:
            self._bar.update(steps)

    def note(self, text: str) -> None:
        """Show `text` after the bar."""
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)

    def close(self) -> None:
        """Finish the bar."""
        if self._bar is not None:
            self._bar.close()
