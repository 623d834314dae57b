"""Puts XML tags around the matches of a pattern."""

from wfst.compat.pynini import FstLike, cdrewrite
from wfst.compat.pynini.lib import pynutil, rewrite


class Error(Exception):
    """Kept for programs that catch it. Tagging raises `rewrite.Error`."""


class Tagger:
    """Tags each match of `matcher`. `sigma_star` must accept the tags as well as the text."""

    LTAG_TEMPLATE = "<{}>"
    RTAG_TEMPLATE = "</{}>"

    def __init__(self, tag_label: str, matcher: FstLike, sigma_star: FstLike) -> None:
        opening = pynutil.insert(self.LTAG_TEMPLATE.format(tag_label))
        closing = pynutil.insert(self.RTAG_TEMPLATE.format(tag_label))
        # WeTextProcessing reads this attribute.
        self._tagger = cdrewrite(opening + matcher + closing, "", "", sigma_star).optimize()

    def tag(self, string: FstLike) -> str:
        """Return `string` with its tags, or raise `rewrite.Error` if several taggings tie."""
        return rewrite.one_top_rewrite(string, self._tagger)
