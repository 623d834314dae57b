"""Pronouncing dictionaries, as CMUdict and Kaldi write them, and lists of phones or tokens."""

from __future__ import annotations

import re
from itertools import takewhile

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, warn
from wfst.core.text.split import split_words
from wfst.formats.corpora.lists import refuse_title
from wfst.formats.text import BLANKS, Line, open_text
from wfst.formats.unicode_nfc import with_nfc_names
from wfst.tasks.speech.lexicon import Lexicon, is_disambiguation_symbol

_COMMENT_PREFIXES = (";;;", "# ", "##")
_VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")
_PROBABILITY = re.compile(r"(\d*[.,])?\d+([eE][-+]?\d+)?")
_VOWEL_WITH_STRESS = re.compile(r"[AEIOU][A-Z][012]")
_SILENCE_COLUMNS = 3  # The numbers after the probability in Kaldi's lexiconp_silprob.txt.
_ENTRIES_TO_TELL_TITLE = 20  # A lexicon of so many has used its phones more than once.


def read_lexicon(path: FilePath, *, stress: bool = False, encoding: str | None = None) -> Lexicon:
    r"""Read a pronouncing dictionary: CMUdict, or Kaldi's lexicon.txt or lexiconp.txt.

    Each line has a word, perhaps a probability, and phones. `word(2)` is another pronunciation of
    `word`. Comments, Kaldi's disambiguation symbols and its silence probabilities are skipped.

    Parameters
    ----------
    path : str or path-like
        The file, gzipped or not, or "-" for standard input.
    stress : bool, default False
        Whether ARPAbet's vowels keep their stress digit, as in "AH0".
    encoding : str, optional
        The encoding of text that is neither UTF-8 nor UTF-16.

    Returns
    -------
    Lexicon
        The pronunciations of the words.

    Raises
    ------
    FormatError
        If the file has no entries, a word has no phones, or a probability is not in (0, 1].

    Examples
    --------
    >>> with open("words.dict", "w") as file:
    ...     print("the DH AH0\nthe(2) DH IY0", file=file)
    >>> [entry.phones for entry in read_lexicon("words.dict")]
    [('DH', 'AH'), ('DH', 'IY')]
    """
    with open_text(path, encoding) as source:
        texts = ((line, line.text.lstrip(BLANKS)) for line in source.lines())
        lines = [line for line, text in texts if text and not text.startswith(_COMMENT_PREFIXES)]
    refuse_title(lines)
    rows = _split_rows(lines, source.name)
    is_weighted, num_skipped = _numeric_columns([fields for _, fields in rows])
    entries = []
    for line, (word, *rest) in rows:
        if "#" in rest:  # CMUdict has comments at the ends of lines.
            rest = rest[: rest.index("#")]
        probability = line.float(rest.pop(0), "a probability") if is_weighted and rest else 1.0
        phones = [phone for phone in rest[num_skipped:] if not is_disambiguation_symbol(phone)]
        if not phones or not 0 < probability <= 1:
            wanted = "a word, a probability over 0 and at most 1," if is_weighted else "a word"
            raise line.error(f"expected {wanted} and its phones; begin a comment with ';;;'")
        entries.append((_VARIANT_NUMBER.sub("", word), phones, probability))
    first_phones = entries[0][1]
    other_phones = {phone for _, phones, _ in entries[1:] for phone in phones}
    is_prose = any(len(phone) > 3 and phone[1:].islower() for phone in first_phones)
    if (
        is_prose
        and len(entries) >= _ENTRIES_TO_TELL_TITLE
        and other_phones.isdisjoint(first_phones)
    ):
        warn(
            f"{source.name}, line {lines[0].number}: no other word has the phones of "
            f"{lines[0].text[:40]!r}. If it is a title, begin it with ';;;'"
        )
    renaming = {
        phone: phone[:2] if not stress and _VOWEL_WITH_STRESS.fullmatch(phone) else phone
        for phone in other_phones.union(first_phones)
    }
    return Lexicon([(word, list(map(renaming.get, phones)), p) for word, phones, p in entries])


def _numeric_columns(rows: list[list[str]]) -> tuple[bool, int]:
    """Return whether a probability follows each word, and how many more numbers to skip."""
    leading_numbers = [len(list(takewhile(_PROBABILITY.fullmatch, row[1:]))) for row in rows]
    phones_are_numbers = all(
        field.isdecimal() or is_disambiguation_symbol(field) for row in rows for field in row[1:]
    )
    if phones_are_numbers or 2 * sum(map(bool, leading_numbers)) <= len(rows):
        return False, 0
    has_silence = min(leading_numbers) > _SILENCE_COLUMNS and not rows[0][2].isdecimal()
    return True, _SILENCE_COLUMNS if has_silence else 0


def read_tokens(path: FilePath, encoding: str | None) -> list[str]:
    """Read lines of one name each, or `name number` lines, which are sorted by number.

    Kaldi's disambiguation symbols are left out.
    """
    with open_text(path, encoding) as source:
        rows = _split_rows([line for line in source.lines() if not line.is_blank], source.name)
    width = min(2, len(rows[0][1]))
    line_of: dict[int, Line] = {}
    for line, fields in rows:
        is_numbered = all(field.isdecimal() and len(field) < 19 for field in fields[1:])
        if len(fields) != width or not is_numbered:
            raise line.error(
                "expected on every line a name, or on every line a name and its number"
            )
        if width == 2 and (earlier := line_of.setdefault(int(fields[1]), line)) is not line:
            raise line.error(f"line {earlier.number} has this number too; keep one")
    if width == 2:
        rows.sort(key=lambda row: int(row[1][1]))
    return [fields[0] for _, fields in rows if not is_disambiguation_symbol(fields[0])]


def _split_rows(lines: list[Line], file: str) -> list[tuple[Line, list[str]]]:
    """Split lines at spaces and tabs. Raises `FormatError` if there are none, or they are CSV."""
    if not lines:
        raise FormatError("the file has no entries", file)
    rows = [(line, split_words(line.text)) for line in with_nfc_names(lines, file)]
    for separator in ",;":
        if len(rows) > 1 and all(separator in fields[0][1:-1] for _, fields in rows):
            raise lines[0].error(
                f"separate the columns with spaces or tabs, not with {separator!r}"
            )
    return rows
