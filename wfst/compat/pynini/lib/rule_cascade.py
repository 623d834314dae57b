"""Applies rules from an archive, one after another."""

from collections.abc import Iterable
from typing import Any

from wfst.compat.pynini import Far, Fst, FstLike
from wfst.compat.pynini.lib import rewrite


class Error(Exception):
    """A rule is not in the archive, or no rule has been chosen."""


class RuleCascade:
    """The rules that `set_rules` chooses from a FAR file, with the functions of `rewrite`."""

    def __init__(self, far_path: str) -> None:
        self.far = Far(far_path, "r")
        self.rules: list[Fst] = []

    def set_rules(self, rules: Iterable[str]) -> None:
        """Choose the rules by name, in the order in which they apply."""
        self.rules = []
        for name in rules:
            if not self.far.find(name):
                raise Error(f"Cannot find rule: {name}")
            self.rules.append(self.far.get_fst())

    def _last_step(self, string: FstLike, token_type: Any) -> tuple[FstLike, Fst]:
        """Return what the last rule is to read, and that rule."""
        if not self.rules:
            raise Error("No rules requested")
        for rule in self.rules[:-1]:
            string = rewrite.rewrite_lattice(string, rule, token_type)
        return string, self.rules[-1]

    def matches(
        self,
        istring: FstLike,
        ostring: FstLike,
        input_token_type: Any = None,
        output_token_type: Any = None,
    ) -> bool:
        """Say whether `ostring` is an output for `istring`."""
        string, rule = self._last_step(istring, input_token_type)
        return rewrite.matches(string, ostring, rule, input_token_type, output_token_type)

    def rewrites(
        self,
        string: FstLike,
        input_token_type: Any = None,
        output_token_type: Any = None,
        state_multiplier: int = 4,
    ) -> list[str]:
        """Return every distinct output."""
        step = self._last_step(string, input_token_type)
        return rewrite.rewrites(*step, input_token_type, output_token_type)

    def top_rewrites(
        self,
        string: FstLike,
        nshortest: int,
        input_token_type: Any = None,
        output_token_type: Any = None,
    ) -> list[str]:
        """Return the `nshortest` cheapest distinct outputs."""
        step = self._last_step(string, input_token_type)
        return rewrite.top_rewrites(*step, nshortest, input_token_type, output_token_type)

    def top_rewrite(
        self, string: FstLike, input_token_type: Any = None, output_token_type: Any = None
    ) -> str:
        """Return a cheapest output."""
        step = self._last_step(string, input_token_type)
        return rewrite.top_rewrite(*step, input_token_type, output_token_type)

    def one_top_rewrite(
        self,
        string: FstLike,
        input_token_type: Any = None,
        output_token_type: Any = None,
        state_multiplier: int = 4,
    ) -> str:
        """Return the cheapest output, or raise `rewrite.Error` if several tie."""
        step = self._last_step(string, input_token_type)
        return rewrite.one_top_rewrite(*step, input_token_type, output_token_type)

    def optimal_rewrites(
        self,
        string: FstLike,
        input_token_type: Any = None,
        output_token_type: Any = None,
        state_multiplier: int = 4,
    ) -> list[str]:
        """Return all the outputs that tie for cheapest."""
        step = self._last_step(string, input_token_type)
        return rewrite.optimal_rewrites(*step, input_token_type, output_token_type)
