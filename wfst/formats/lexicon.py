"""Pronouncing dictionaries, as CMUdict and Kaldi write them, and lists of phones or tokens."""

from __future__ import annotations

import json
import re
from itertools import chain, takewhile
from typing import NamedTuple

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, warn
from wfst.core.options import check_flag
from wfst.core.text.split import split_words
from wfst.formats.corpora.lists import refuse_title
from wfst.formats.text import BLANKS, Line, open_text
from wfst.formats.unicode_nfc import nfc_renaming, with_nfc_names
from wfst.tasks.speech.columns import is_dict_of_ids, names_by_id
from wfst.tasks.speech.lexicon import Lexicon, is_disambiguation_symbol

_HASH_PREFIXES = ("# ", "##")  # They begin comments, but also the word # and word pieces.
_VARIANT_NUMBER = re.compile(r"(?<=.)\(\d+\)$")
_NUMBER = re.compile(r"-?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_FRACTION = re.compile(r"-?(([0-9]*[.,][0-9]+|[01]\.)([eE][-+]?[0-9]+)?|[0-9]+[eE]-[0-9]+)")
_ARPABET_VOWEL = "A[AEHOWXY]|AXR|E[HRY]|I[HXY]|O[WY]|U[HWX]"
_ARPABET = re.compile(f"({_ARPABET_VOWEL})[012]?|[BDFGKLMNPRSTVWYZ]|[CDHJSTZ]H|NG|SIL|SPN|NSN")
_VOWEL_WITH_STRESS = re.compile(r"[AEIOU][A-Z][012]")
_VOWEL_WITH_TONE = re.compile(r"[AEIOU][A-Z]*[3-9]")
_COUNT = re.compile(r"(?![1-5]{2,3}$)[0-9]{2,}")  # Not a tone in Chao's numerals, such as 214.
_HEADING = re.compile(
    r"#?(word|token|grapheme|spelling|orthography)s?"
    r"(\s+(pron\w*|phon\w+|transcriptions?|ipa|(x-?)?sampa|arpabet|prob\w*|count|freq\w*))+\s*",
    re.IGNORECASE,
)
_JSON_OPENING = re.compile(r'\s*\{\s*"[^\n]*"\s*:')
_SILENCE_COLUMNS = 3  # The numbers after the probability in Kaldi's lexiconp_silprob.txt.
_ENTRIES_TO_TELL_TITLE = 20  # A lexicon of so many has used its phones more than once.


def read_lexicon(path: FilePath, *, stress: bool = False, encoding: str | None = None) -> Lexicon:
    r"""Read a pronouncing dictionary: CMUdict, or Kaldi's, HTK's or the Montreal Forced Aligner's.

    Each line has a word, perhaps a probability, and phones. `word(2)` is another pronunciation of
    `word`. Comments, disambiguation symbols, silence probabilities and HTK's `[output]` are
    skipped, and so is a row of column names. A line that begins with `#` is an entry if the rest of
    it looks like the file's phones.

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
    stress = check_flag("stress", stress)
    with open_text(path, encoding) as source:
        texts = (line._replace(text=line.text.lstrip(BLANKS)) for line in source.lines())
        lines = [line for line in texts if line.text and not line.text.startswith(";;;")]
    lines = _without_hash_comments(lines)
    if len(lines) > 1 and _HEADING.fullmatch(lines[0].text):
        del lines[0]
    refuse_title(lines)
    rows = _entry_rows(_split_rows(lines, source.name))
    numbers = _NumberColumns([row.fields for row in rows])
    entries = [(_VARIANT_NUMBER.sub("", row.word), *numbers.split(row)) for row in rows]
    _warn_of_title(lines[0], [phones for _, phones, _ in entries])
    used = {phone for _, phones, _ in entries for phone in phones}
    if not (stress or any(map(_VOWEL_WITH_TONE.fullmatch, used))):
        plain = {phone: phone[:2] if has_stress(phone) else phone for phone in used}
        entries = [(word, [plain[phone] for phone in phones], p) for word, phones, p in entries]
    return Lexicon(entries)


def has_stress(phone: str) -> bool:
    """Say whether `phone` is one of ARPAbet's vowels with its stress digit."""
    return _VOWEL_WITH_STRESS.fullmatch(phone) is not None


def _without_hash_comments(lines: list[Line]) -> list[Line]:
    """Drop the lines that begin like a comment, unless what follows their first word is phones."""
    if not any(line.text.startswith("#") for line in lines):
        return lines
    entries = (line.text for line in lines if not line.text.startswith("#"))
    known = {field for text in entries for field in split_words(text.partition(" # ")[0])[1:]}
    return [line for line in lines if not line.text.startswith("#") or _is_hash_entry(line, known)]


def _is_hash_entry(line: Line, known: set[str]) -> bool:
    word, *fields = split_words(line.text)
    if fields and known.issuperset(fields):
        return True
    new = [field for field in fields if not (field in known or _NUMBER.fullmatch(field))]
    phones = [field for field in known if not _NUMBER.fullmatch(field)]
    if word.strip("#") and "\t" not in line.text and phones and 2 * len(new) > len(fields):
        lengths = [len(field) for field in new if field.isalpha() and field != word.strip("#")]
        if max(lengths, default=0) > max(2, *map(len, phones)):
            return False
    if not line.text.startswith(_HASH_PREFIXES):
        return bool(fields)
    if not new:
        return not all(map(_NUMBER.fullmatch, fields))
    if phones and all(map(_ARPABET.fullmatch, phones)):
        return all(map(_ARPABET.fullmatch, new))
    longest = max([3, *map(len, phones)])
    if max(map(len, new)) > longest or not any(map(str.isalpha, "".join(new))):
        return False
    like_words = [field for field in new if len(field) > 1 and field.isascii() and field.isalpha()]
    if word.strip("#") or "\t" in line.text or all(map(_ARPABET.fullmatch, like_words)):
        return True
    if max(map(len, like_words)) == 2 and "".join(phones).isupper() == "".join(new).isupper():
        warn(
            line.error("this is skipped as a comment; if it is an entry, put a tab after its word")
        )
    return False


class _Row(NamedTuple):
    line: Line
    word: str
    fields: list[str]  # Any numbers, and then the phones.


def _entry_rows(rows: list[tuple[Line, list[str]]]) -> list[_Row]:
    """Find each line's word, and drop what is neither a number nor a phone."""
    all_have_tabs = all("\t" in line.text.rstrip(BLANKS) for line, _ in rows)
    last_fields = {fields[-1] for _, fields in rows}
    before_hash = (takewhile("#".__ne__, fields[1:]) for _, fields in rows)
    known = {"#", *chain.from_iterable(before_hash)}
    result = []
    for line, (word, *fields) in rows:
        if all_have_tabs and " " in (column := line.text.partition("\t")[0]):
            size = len(split_words(column)) - 1
            if size and not (_FRACTION.fullmatch(fields[0]) or fields[0].startswith("[")):
                word, fields = " ".join([word, *fields[:size]]), fields[size:]
        if "#" in fields:  # CMUdict has comments at the ends of lines, but # may also be a phone.
            after = fields[fields.index("#") + 1 :]
            if not (known.issuperset(after) and (after or "#" in word)):
                fields = fields[: fields.index("#")]
        if (
            len(fields) > 1
            and fields[0][0] + fields[0][-1] == "[]"
            and fields[0] not in last_fields
        ):
            del fields[0]  # What HTK prints for the word.
        if "#" in line.text:
            fields = [field for field in fields if not is_disambiguation_symbol(field)]
        result.append(_Row(line, word, fields))
    return result


class _NumberColumns:
    """Tells a line's numbers from its phones, which may be digits too, as in X-SAMPA.

    A fraction is never a phone. For a whole number, the rest of the file is the evidence.
    """

    def __init__(self, rows: list[list[str]]) -> None:
        distinct = set(chain.from_iterable(rows))
        self._numbers = set(filter(_NUMBER.fullmatch, distinct))
        self._fractions = set(filter(_FRACTION.fullmatch, self._numbers))
        counts = [self._count(fields) for fields in rows] if self._numbers else [0]
        are_all_phones = distinct == self._numbers and not self._fractions
        self._is_arpabet = all(map(_ARPABET.fullmatch, distinct - self._numbers))
        self._is_arpabet &= distinct != self._numbers
        # The numbers that are surely phones, since they come last or after another phone.
        self._phones = self._numbers.intersection(
            chain.from_iterable(
                fields[min(count, len(fields) - 1) :]
                for fields, count in zip(rows, counts, strict=False)
            )
        )
        other_phones = self._phones - self._fractions - {"1"}
        firsts = [fields[0] for fields, count in zip(rows, counts, strict=False) if count]
        # The share of the lines that may begin with a probability.
        self._share = sum(field not in other_phones for field in firsts) / len(counts)
        self._are_all_phones, self._has_warned = are_all_phones, False

    def _count(self, fields: list[str]) -> int:
        return len(list(takewhile(self._numbers.__contains__, fields)))

    def split(self, row: _Row) -> tuple[list[str], float]:
        """Return the phones and the probability of a line."""
        phones, probability = row.fields, 1.0
        if is_weighted := bool(phones) and self._is_probability(phones[0], row.line):
            probability, phones = row.line.float(phones[0], "a probability"), phones[1:]
            phones = phones[self._num_silence_columns(phones) :]
        if not phones or not 0 < probability <= 1:
            wanted = "a word, a probability over 0 and at most 1," if is_weighted else "a word"
            raise row.line.error(f"expected {wanted} and its phones; begin a comment with ';;;'")
        if not self._fractions.isdisjoint(phones):
            self._warn(row.line, "a fraction is read as a phone; put a probability after its word")
        elif _ends_in_other_column(row.line, phones):
            self._warn(row.line, "the last column is read as phones; if it is not, remove it")
        return phones, probability

    def _is_probability(self, field: str, line: Line) -> bool:
        if field not in self._numbers or self._are_all_phones:
            return False
        if field in self._fractions or (field == "1" and self._share == 1):
            return True
        if field in self._phones or self._is_arpabet:
            return field not in self._phones
        if field != "1" or self._fractions:
            return field == "1" or self._share > 0.5
        is_probability = self._share > 0.5 and not self._phones
        reading = "a probability" if is_probability else "a phone"
        self._warn(
            line, f"the 1 is read as {reading}; write a probability, such as 1.0, on each line"
        )
        return is_probability

    def _num_silence_columns(self, fields: list[str]) -> int:
        """Count the numbers between the probability and the phones."""
        numbers = fields[: min(self._count(fields), _SILENCE_COLUMNS)]
        are_full = len(numbers) == _SILENCE_COLUMNS
        if are_full and (self._phones.isdisjoint(numbers) or numbers[0] in self._fractions):
            return _SILENCE_COLUMNS
        return max((i for i, field in enumerate(numbers, 1) if field in self._fractions), default=0)

    def _warn(self, line: Line, problem: str) -> None:
        if not self._has_warned:
            self._has_warned = True
            warn(line.error(problem))


def _ends_in_other_column(line: Line, phones: list[str]) -> bool:
    """Say whether the phones end in a count, or go on after a tab though spaces separate them."""
    if _COUNT.fullmatch(phones[-1]) and not phones[0].isdecimal():
        return True
    if line.text.count("\t") < 2:
        return False
    *_, before, last = map(split_words, f"\t{line.text.rstrip(BLANKS)}".split("\t"))
    return len(before) > 1 and phones == before + last


def _warn_of_title(first_line: Line, pronunciations: list[list[str]]) -> None:
    first_phones, *others = pronunciations
    longest = max((len(phone) for phone in first_phones if phone[1:].islower()), default=0)
    if len(pronunciations) < _ENTRIES_TO_TELL_TITLE:  # Only a long word among short phones tells.
        is_prose = longest > 7 and 0 < max(map(len, chain.from_iterable(others)), default=0) < 4
    else:
        is_prose = longest > 3
    if is_prose and set(first_phones).isdisjoint(chain.from_iterable(others)):
        warn(
            f"{first_line.file}, line {first_line.number}: no other word has the phones of "
            f"{first_line.text[:40]!r}. If it is a title, begin it with ';;;'"
        )


def read_phone_names(path: FilePath, encoding: str | None) -> list[str]:
    """Read the name of each id, from lines of a name, lines of `name id`, or JSON's {name: id}.

    Kaldi's disambiguation symbols are left out.
    """
    with open_text(path, encoding) as source:
        lines = [line for line in source.lines() if not line.is_blank]
    text = "\n".join(line.text for line in lines)
    if _JSON_OPENING.match(text):
        names = _json_tokens(text, source.name)
    else:
        names = _listed_tokens(_split_rows(lines, source.name), source.name)
    return [name for name in names if not is_disambiguation_symbol(name)]


def _json_tokens(text: str, file: str) -> list[str]:
    try:
        ids = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FormatError(f"the JSON is damaged ({error})", file) from None
    if not (is_dict_of_ids(ids) and ids):
        raise FormatError("expected a JSON object with the id of each name, as in vocab.json", file)
    renaming = nfc_renaming(ids, file)
    return [renaming.get(name, name) for name in names_by_id(ids, file)]


def _listed_tokens(rows: list[tuple[Line, list[str]]], file: str) -> list[str]:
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
    if width == 1:
        return [fields[0] for _, fields in rows]
    numbered = sorted((int(number), name) for _, (name, number) in rows)
    while len(numbered) > 1 and is_disambiguation_symbol(numbered[-1][1]):
        numbered.pop()  # So that a gap before them makes no columns.
    if numbered[0][0] == 1:  # A symbol table that leaves out <eps>.
        numbered = [(number - 1, name) for number, name in numbered]
    return names_by_id(dict(numbered), file)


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
