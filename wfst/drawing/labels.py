"""Numbers and users' text as Graphviz labels."""

import math
import re

FONT = "Helvetica"
INK, FAINT, ACCENT, ACCENT_FILL = "#222222", "#a8a8a8", "#0072b2", "#dcecf7"

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LONGEST = 200  # Graphviz refuses very long strings, and nobody reads them.


def label(*lines: str) -> str:
    """Return a label that shows `lines` as typed. Control characters show as escapes."""
    import graphviz

    def literal(line: str) -> str:
        line = line if len(line) <= _LONGEST else line[:_LONGEST] + "…"
        line = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], line)
        return line.replace("\\", "\\\\").replace("&", "&amp;").replace('"', "&quot;")

    text: str = graphviz.nohtml(r"\n".join(map(literal, lines)))
    return text


def probability_text(log: float) -> str:
    """Return exp(`log`) to three digits, even where a float cannot hold it."""
    if abs(log) < 9 or math.isinf(log):
        return f"{math.exp(log):.3g}"
    exponent, fraction = divmod(log / math.log(10), 1)
    digits, carry = f"{10**fraction:.2e}".split("e")
    return f"{float(digits):g}e{int(exponent) + int(carry)}"
