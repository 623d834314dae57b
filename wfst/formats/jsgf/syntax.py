"""The syntax of one JSGF file: its header, its imports and its rules.

It follows the W3C Note "JSpeech Grammar Format" (2000). As in Sphinx, the header may be left out.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, TypeAlias

from wfst.core.errors import FormatError, InputError, warn
from wfst.core.symbols import EPSILON_NAMES, FAILURE, OTHER
from wfst.formats.text import Line, TextSource, check_encoding, decode_head, encoding_of
from wfst.formats.unicode_nfc import with_nfc_names

_HEAD_SIZE = 1 << 16  # Bytes in which the header, or the end of an opening comment, is looked for.
_MAX_DEPTH = 100  # Of brackets within brackets.
_COMMENT = r"//[^\n]*+|/\*.*?\*/"
_OPENING = re.compile(
    rf"(?>\s|{_COMMENT})*+(#JSGF\b|grammar\s+[\w.$-]+\s*;|public\s*<[^\s<>]+>\s*=)", re.DOTALL
)
_HEADER = re.compile(r"^[ \t]*#JSGF[ \t]+[vV]\d[\d.]*(?:[ \t]+([\w.:-]+))?", re.MULTILINE)
_JAVA_ENCODINGS = {"jis": "iso2022_jp", "ms936": "gbk", "ms874": "cp874"}
_LEXEME = re.compile(
    rf"""(?P<skip>\s+|{_COMMENT})
    |(?P<name><[^\s<>]+>)
    |(?P<tag>\{{(?:[^\\}}]|\\.)*+\}})
    |(?P<quoted>"(?:[^\\"\n]|\\[^\n])*+")
    |(?P<weight>/(?!\*)[^/\n;|]*/)
    |(?P<mark>[;=|*+()\[\]])
    |(?P<word>[^\s;=|*+()\[\]<>{{}}/"]+)""",
    re.DOTALL | re.VERBOSE,
)
_NOT_A_LEXEME = {
    "/*": "the comment is never closed; end it with */",
    "/": "expected a weight such as /2.5/; put a word that has a slash in quotes",
    '"': "the quotation is not closed on its line",
    "{": "the tag is never closed; end it with }",
    "<": "expected a rule's name, such as <city>, without spaces",
}
_WEIGHT = re.compile(r"/\s*\+?((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)[fFdD]?\s*/")
_GRAMMAR_NAME = re.compile(r"[\w$-]+(\.[\w$-]+)*")
_CLOSING = {"(": ")", "[": "]"}


class RuleName(NamedTuple):
    """A reference to a rule, or an import. `grammar` is "" if the name is not qualified."""

    grammar: str
    rule: str
    line: Line

    def __str__(self) -> str:
        return f"<{self.grammar}.{self.rule}>" if self.grammar else f"<{self.rule}>"


class RuleSequence(NamedTuple):
    """Parts in a row. With no parts, it is <NULL>."""

    parts: list[Expansion]


class RuleAlternatives(NamedTuple):
    """A choice, with the cost of each part if weights are given. With no parts, it is <VOID>."""

    parts: list[Expansion]
    costs: list[float] | None


class RuleRepeat(NamedTuple):
    """`[part]`, `part+` or `part*`."""

    part: Expansion
    is_optional: bool
    is_repeated: bool


Expansion: TypeAlias = str | RuleName | RuleSequence | RuleAlternatives | RuleRepeat


class JsgfRule(NamedTuple):
    """A rule's definition."""

    expansion: Expansion
    is_public: bool
    line: Line


class JsgfGrammar(NamedTuple):
    """What one file declares. `name` includes the package, and is "" if the file gives none."""

    file: str
    name: str
    imports: list[RuleName]
    rules: dict[str, JsgfRule]


class _Lexeme(NamedTuple):
    kind: str  # A group of `_LEXEME`, or the mark itself, or "end".
    text: str
    line: Line


def looks_like(text: str) -> bool:
    """Say whether a file that begins with `text` is JSGF."""
    return bool(_OPENING.match(text) or _HEADER.search(text))


def is_jsgf(source: TextSource) -> bool:
    """Say whether `source` is JSGF, without consuming any of it."""
    return looks_like(decode_head(source.head(_HEAD_SIZE)))


def parse(source: TextSource) -> JsgfGrammar:
    """Parse a file, in the encoding that the caller or else its header names."""
    source.encoding = source.encoding or _declared_encoding(source.head(_HEAD_SIZE))
    source.is_quoted = False
    lines = with_nfc_names(list(source.lines()), source.name)
    if not lines:
        raise FormatError("the file is empty", source.name)
    return _Parser(lines).grammar()


def _declared_encoding(head: bytes) -> str | None:
    """Return the header's encoding, if Python knows it and the header itself may be in it."""
    header = _HEADER.search(decode_head(head))
    if header and header[1] and encoding_of(head) == "utf-8":
        encoding = _JAVA_ENCODINGS.get(header[1].lower(), header[1])
        with suppress(InputError, UnicodeError):
            check_encoding(encoding)
            if b"#JSGF".decode(encoding) == "#JSGF":
                return encoding
    return None


def _lexemes(lines: list[Line]) -> Iterator[_Lexeme]:
    text, position, row = "\n".join(line.text for line in lines), 0, 0
    line = lines[0]
    while position < len(text):
        match = _LEXEME.match(text, position)
        if match is None:
            problems = (p for mark, p in _NOT_A_LEXEME.items() if text.startswith(mark, position))
            raise lines[row].error(next(problems, f"nothing opens this {text[position]!r}"))
        if match.lastgroup != "skip":
            line = lines[row]
            yield _Lexeme(match[0] if match["mark"] else str(match.lastgroup), match[0], line)
        position, row = match.end(), row + match[0].count("\n")
    yield _Lexeme("end", "", line)


class _Parser:
    """Recursive descent, with one lexeme of look-ahead."""

    def __init__(self, lines: list[Line]) -> None:
        self._lexemes = _lexemes(lines)
        self._next = self._last = next(self._lexemes)

    def grammar(self) -> JsgfGrammar:
        if self._take("word", "#JSGF"):
            while self._next.line is self._last.line and self._take("word"):
                pass  # The version, the encoding and the locale.
            self._end_statement("the header")
        name = ""
        if self._take("word", "grammar"):
            name = self._expect("word", "the grammar's name").text
            self._end_statement("the grammar's name")
        grammar = JsgfGrammar(self._next.line.file, name, [], {})
        while self._next.kind != "end":
            if self._take("word", "import"):
                grammar.imports.append(self._import())
            elif not self._take(";"):
                self._rule(grammar.rules)
        return grammar

    def _import(self) -> RuleName:
        name = self._rule_name(self._expect("name", "what to import, such as <numbers.*>"))
        if not name.grammar:
            raise name.line.error(f"an import names a grammar and a rule, as in <{name.rule}.*>")
        self._end_statement("the import")
        return name

    def _rule(self, rules: dict[str, JsgfRule]) -> None:
        is_public = self._take("word", "public")
        lexeme = self._expect("name", "a rule, such as 'public <answer> = yes | no;'")
        name, line = lexeme.text[1:-1], lexeme.line
        if name in ("NULL", "VOID") or "." in name:
            raise line.error(f"a rule cannot be named <{name}>; choose a plain name, without dots")
        if name in rules:
            raise line.error(f"line {rules[name].line.number} defines <{name}> too; keep one")
        self._expect("=", f"'=' after <{name}>")
        rules[name] = JsgfRule(self._alternatives(0), is_public, line)
        if self._next.kind == "=":
            raise self._next.line.error(f"the rule before this one, <{name}>, needs ';' at its end")
        if self._next.kind in _CLOSING.values():
            raise self._next.line.error(f"nothing opens this {self._next.text!r}")
        self._end_statement(f"the rule <{name}>")

    def _alternatives(self, depth: int) -> Expansion:
        line, weights = self._next.line, []
        parts: list[Expansion] = []
        while not parts or self._take("|"):
            weights.append(_weight(self._last) if self._take("weight") else None)
            parts.append(self._sequence(depth))
        if all(weight is None for weight in weights):
            return parts[0] if len(parts) == 1 else RuleAlternatives(parts, None)
        if None in weights:
            warn(line.error("only some alternatives have weights; the others get /1/"))
        given = [1.0 if weight is None else weight for weight in weights]
        if not (largest := max(given)):
            raise line.error(
                "every alternative has the weight 0; for what cannot be said, write <VOID>"
            )
        log_total = math.log(largest) + math.log(sum(weight / largest for weight in given))
        return RuleAlternatives(
            [part for part, weight in zip(parts, given, strict=True) if weight],
            [log_total - math.log(weight) for weight in given if weight],
        )

    def _sequence(self, depth: int) -> Expansion:
        parts = [self._item(depth)]
        while self._next.kind in ("word", "quoted", "name", "(", "["):
            parts.append(self._item(depth))
        if self._next.kind == "weight":
            raise self._next.line.error(
                "a weight must begin an alternative; put a word that has a slash in quotes"
            )
        # Without <NULL>, a reference that only it follows is seen to be last.
        parts = [part for part in parts if not (isinstance(part, RuleSequence) and not part.parts)]
        return parts[0] if len(parts) == 1 else RuleSequence(parts)

    def _item(self, depth: int) -> Expansion:
        item = self._atom(depth)
        while self._take("tag") or self._take("*") or self._take("+"):
            if self._last.kind != "tag":
                item = RuleRepeat(item, is_optional=self._last.kind == "*", is_repeated=True)
        return item

    def _atom(self, depth: int) -> Expansion:
        lexeme = self._next
        if self._take("word"):
            return lexeme.text
        if self._take("quoted"):
            words = re.sub(r'\\(["\\])', r"\1", lexeme.text[1:-1]).split()
            if reserved := set(words) & {*EPSILON_NAMES, FAILURE, OTHER}:
                raise lexeme.line.error(f"{reserved.pop()} has a meaning in machines; rename it")
            return RuleSequence(list(words))
        if self._take("name", "<NULL>"):
            return RuleSequence([])
        if self._take("name", "<VOID>"):
            return RuleAlternatives([], None)
        if self._take("name"):
            return self._rule_name(lexeme)
        if not (self._take("(") or self._take("[")):
            raise self._unexpected("a word, a <rule>, or <NULL> for nothing")
        if depth == _MAX_DEPTH:
            raise lexeme.line.error(f"brackets nest over {_MAX_DEPTH} deep; make some into rules")
        inside, closing = self._alternatives(depth + 1), _CLOSING[lexeme.kind]
        self._expect(
            closing, f"{closing!r}, to close the {lexeme.kind!r} of line {lexeme.line.number}"
        )
        return inside if closing == ")" else RuleRepeat(inside, is_optional=True, is_repeated=False)

    @staticmethod
    def _rule_name(lexeme: _Lexeme) -> RuleName:
        grammar, dot, rule = lexeme.text[1:-1].rpartition(".")
        if dot and not (rule and _GRAMMAR_NAME.fullmatch(grammar)):
            raise lexeme.line.error(f"{lexeme.text} is not a name such as <package.grammar.rule>")
        return RuleName(grammar, rule, lexeme.line)

    def _take(self, kind: str, text: str | None = None) -> bool:
        """Move past the next lexeme if it is such a one."""
        if self._next.kind != kind or text not in (None, self._next.text):
            return False
        self._last, self._next = self._next, next(self._lexemes)
        return True

    def _expect(self, kind: str, what: str) -> _Lexeme:
        if not self._take(kind):
            raise self._unexpected(what)
        return self._last

    def _end_statement(self, what: str) -> None:
        if not self._take(";"):
            raise self._last.line.error(f"expected ';' at the end of {what}")

    def _unexpected(self, what: str) -> FormatError:
        found = "the file ends" if self._next.kind == "end" else f"found {self._next.text[:40]!r}"
        return self._next.line.error(f"expected {what}, but {found}")


def _weight(lexeme: _Lexeme) -> float:
    match = _WEIGHT.fullmatch(lexeme.text)
    if match is None or math.isinf(float(match[1])):
        raise lexeme.line.error(
            f"{lexeme.text} is not a weight; give a number such as 2 or 0.5, and not below 0"
        )
    return float(match[1])
