"""Formatting names and numbers for pictures, and the colours and the font that all share."""

import html
import math
import re
import unicodedata

FONT = "Helvetica,Arial,Liberation Sans,sans-serif"
INK, GREY, FAINT, PALE = "#222222", "#666666", "#b0b0b0", "#dddddd"
# Okabe and Ito's blue and vermilion, which differ for every kind of colour vision.
BLUE, BLUE_FILL, RED, RED_FILL = "#0072b2", "#e8f2f9", "#d55e00", "#fdebdc"

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MAX_NAME_LENGTH = 60


def display_name(name: object) -> str:
    """Return a name as it is drawn: None as ε, a blank in quotes, control characters as escapes."""
    text = "ε" if name is None else str(name)
    text = text if len(text) <= _MAX_NAME_LENGTH else text[: _MAX_NAME_LENGTH - 1] + "…"
    if not text.isascii() and any(unicodedata.bidirectional(c) in ("R", "AL") for c in text):
        # Without these marks, Hebrew or Arabic would swap an arc's input, output and weight around.
        text = f"\N{LEFT-TO-RIGHT MARK}{text}\N{LEFT-TO-RIGHT MARK}"
    return _escape_unprintable(text if text.strip() else repr(text))


def _escape_unprintable(text: str) -> str:
    """Return `text` with escapes for the characters that would break a file or reverse a line."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def plain_label(*lines: str, line_end: str = "") -> str:
    """Return a Graphviz label that shows `lines` as typed.

    `line_end` is the Graphviz escape that ends each line, and so aligns it left or right.
    """
    import graphviz

    escaped = (s.replace("\\", "\\\\").replace("&", "&amp;").replace('"', "&quot;") for s in lines)
    # An empty line with an escape after it makes Graphviz crash.
    text: str = graphviz.nohtml("".join(line + line_end for line in escaped if line))
    return text


def html_text(text: str, size: float, colour: str = INK) -> str:
    """Return a part of a Graphviz HTML-like label that shows `text` as typed."""
    escaped = html.escape(text or " ").replace("\\", "\\\\").replace("]", "&#93;")
    return f'<FONT POINT-SIZE="{size}" COLOR="{colour}">{escaped}</FONT>'


def terminal_width(text: str) -> int:
    """Return how many of a terminal's columns `text` takes."""
    zero_width = sum(unicodedata.category(c) in ("Mn", "Me", "Cf") for c in text)
    double_width = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) - zero_width + double_width


def text_width(text: str, size: float) -> float:
    """Estimate the width of `text` in points, at font `size`. It errs on the wide side."""
    narrow = sum(c in " .,:;'!|()-/ijlft" for c in text)
    wide = sum(c.isupper() + 2 * (c in "mwMW@%") for c in text)
    return size * (0.62 * terminal_width(text) - 0.28 * narrow + 0.12 * wide)


def _probability_text(log: float) -> str:
    """Return exp(`log`) to three digits, even where a float cannot hold it."""
    if -6.908 < log < 6.9 or math.isinf(log):  # From 0.001 to just under 1,000.
        return f"{math.exp(log):.3g}"
    if abs(log) >= 1e9:
        return f"exp({log:.4g})"
    exponent, fraction = divmod(log / math.log(10), 1)
    digits, carry = f"{10**fraction:.2e}".split("e")
    return f"{float(digits):g}e{int(exponent) + int(carry)}"


def weight_text(log: float, as_cost: bool) -> str:
    """Return the weight with this log, as a probability or as a cost."""
    if not as_cost:
        return _probability_text(log)
    if math.isinf(log):
        return "∞"
    return f"{-log:.1f}" if 1000 <= abs(log) < 1e7 else f"{round(-float(log), 12) + 0.0:.4g}"


def shade(fraction: float) -> str:
    """Return the colour that lies `fraction` of the way from white to blue."""
    channels = (int(BLUE[i : i + 2], 16) for i in (1, 3, 5))
    return "#" + "".join(f"{round(255 + (c - 255) * min(fraction, 1)):02x}" for c in channels)
