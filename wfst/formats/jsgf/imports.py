"""Finds the rule that a name stands for, and reads the files of imported grammars on demand."""

from __future__ import annotations

import os
from difflib import get_close_matches
from pathlib import Path

from wfst.core.messages import listing
from wfst.formats.jsgf.syntax import JsgfGrammar, RuleName, parse
from wfst.formats.text import open_text

_SUFFIXES = (".gram", ".jsgf")


class GrammarSet:
    """A grammar and those that it uses, by their full names."""

    def __init__(self, root: JsgfGrammar, encoding: str | None) -> None:
        self._encoding = encoding
        self._grammars = {root.name: root}

    def grammar_of(self, name: RuleName, user: JsgfGrammar) -> JsgfGrammar:
        """Return the grammar that defines the rule which `user` refers to as `name`.

        A rule of its own comes before an imported one. A fully qualified name needs no import.
        """
        if name.grammar in ("", user.name, _simple(user.name)) and name.rule in user.rules:
            return user
        found: dict[str, JsgfGrammar] = {}
        for imported in user.imports:
            is_named = name.grammar in ("", imported.grammar, _simple(imported.grammar))
            if is_named and imported.rule in ("*", name.rule):
                grammar = self._load(imported, user)
                if name.rule in grammar.rules and grammar.rules[name.rule].is_public:
                    found[imported.grammar] = grammar
                elif name.grammar or imported.rule == name.rule:
                    _check_public(name, grammar)
        if len(found) > 1:
            choices = listing([f"<{grammar}.{name.rule}>" for grammar in found], joint=" or ")
            raise name.line.error(f"several imports have {name}; write {choices}")
        if found:
            return found.popitem()[1]
        if name.grammar not in ("", user.name, _simple(user.name)):
            return _check_public(name, self._load(name, user))
        similar = get_close_matches(name.rule, user.rules, 1)
        hint = f"the nearest is <{similar[0]}>" if similar else "define it, or import a public rule"
        raise name.line.error(f"there is no rule {name}; {hint}")

    def _load(self, name: RuleName, user: JsgfGrammar) -> JsgfGrammar:
        if name.grammar not in self._grammars:
            places = _places(name.grammar, user)
            path = next(filter(os.path.isfile, places), None)
            if path is None:
                raise name.line.error(
                    f"the grammar {name.grammar} is not found; put it in {places[0]}"
                )
            with open_text(path, self._encoding) as source:
                self._grammars[name.grammar] = parse(source)
        return self._grammars[name.grammar]


def _check_public(name: RuleName, grammar: JsgfGrammar) -> JsgfGrammar:
    if name.rule not in grammar.rules:
        raise name.line.error(f"{grammar.file} has no rule <{name.rule}>")
    if not grammar.rules[name.rule].is_public:
        raise name.line.error(
            f"<{name.rule}> is private; write 'public' before it in {grammar.file}"
        )
    return grammar


def _simple(grammar: str) -> str:
    """Return a grammar's name without its package."""
    return grammar.rpartition(".")[2]


def _places(grammar: str, user: JsgfGrammar) -> list[Path]:
    """List where a.b.c may be: a/b/c under the root of the user's package, or beside the user."""
    folder, parts = Path(user.file).parent, grammar.split(".")
    stems = [folder.joinpath(*parts), folder / grammar, folder / parts[-1]]
    package = tuple(user.name.split(".")[:-1])
    if package and folder.absolute().parts[-len(package) :] == package:
        stems.insert(0, folder.absolute().parents[len(package) - 1].joinpath(*parts))
    return [Path(f"{stem}{suffix}") for stem in stems for suffix in _SUFFIXES]
