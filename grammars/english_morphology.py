"""The inflection of some English nouns, verbs and adjectives: a lexicon, and spelling rules.

>>> generator().apply("try+V+Past"), generator().apply("big+A+Sup")
('tried', 'biggest')
>>> sorted(text for text, cost in generator().invert().lookup("watches"))
['watch+N+Pl', 'watch+V+3Sg']

The lexicon turns tags into suffixes, as in `try^ed`. Each rule then makes one change at the
boundary `^`, and irregular forms take priority over what the rules would give.
"""

import sys
from functools import cache, reduce
from operator import matmul

import wfst
from wfst import Fst, cross, regex, rewrite_rule, string_map, union

# An apostrophe marks a last syllable that is stressed, in a stem of several.
STEMS = {
    "+N": "box boy bus cat child church city day dish fly fox leaf mouse picnic sheep stop watch",
    "+V": "agree be'gin box die fix fly go hope hop make panic pass play pre'fer rain see stop "
    "tie try visit walk watch",
    "+A": "big free good grey happy hot large new small",
}
SUFFIXES = {
    "+N": {"+Sg": "", "+Pl": "^s"},
    "+V": {"+Inf": "", "+3Sg": "^s", "+Past": "^ed", "+PastPart": "^ed", "+Prog": "^ing"},
    "+A": {"+Pos": "", "+Cmp": "^er", "+Sup": "^est"},
}
IRREGULAR = {
    "+N +Pl": "child:children leaf:leaves mouse:mice sheep:sheep",
    "+V +3Sg": "go:goes",
    "+V +Past": "begin:began fly:flew go:went make:made see:saw",
    "+V +PastPart": "begin:begun fly:flown go:gone make:made see:seen",
    "+A +Cmp": "good:better",
    "+A +Sup": "good:best",
}
CONSONANT, VOWEL = "[b-df-hj-np-tv-z]", "[aeiou]"


def lexicon() -> Fst:
    """Map a stem and its tags, each of which is one symbol, to the stem and a suffix."""
    return union(
        *(
            string_map([(stem.replace("'", ""), stem) for stem in stems.split()])
            + string_map([([kind, tag], suffix) for tag, suffix in SUFFIXES[kind].items()])
            for kind, stems in STEMS.items()
        )
    )


def rule(old: str, new: str, left: str = "", right: str = "") -> Fst:
    """Rewrite `old` as `new` between two regular expressions."""
    return rewrite_rule(cross(old, new), left=regex(left), right=regex(right))


def spelling_rules() -> list[Fst]:
    """Return the rules in the order in which they apply."""
    stressed = (wfst.BOS | "'") + regex(f"{CONSONANT}*{VOWEL}")
    doubled = string_map({letter: 2 * letter for letter in "bdglmnprt"})
    return [
        rewrite_rule(doubled, left=stressed, right=regex(r"\^[ei]")),  # stopped, preferred
        rule("c", "ck", VOWEL, r"\^[ei]"),  # panicked
        rule("^", "^e", f"[sxz]|[cs]h|{CONSONANT}y", "s"),  # boxes, and on the way to cities
        rule("y", "i", CONSONANT, r"\^e"),  # tried
        rule("ie", "y", "", r"\^i"),  # dying
        rule("e", "", "", r"\^e"),  # hoped, agreed
        rule("e", "", CONSONANT, r"\^i"),  # hoping, but agreeing
        rewrite_rule(cross(regex("['^]"), "")),
    ]


@cache
def generator() -> Fst:
    """Return the transducer from stems with tags to words. Invert it to analyse."""
    irregular = string_map(
        [
            ([*stem, *tags.split()], word)
            for tags, pairs in IRREGULAR.items()
            for stem, word in (pair.split(":") for pair in pairs.split())
        ]
    )
    return irregular.priority_union(reduce(matmul, spelling_rules(), lexicon())).optimize()


if __name__ == "__main__":
    wfst.write(generator(), sys.argv[1])
