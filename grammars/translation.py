"""Word-for-word translation from Spanish to English: words, morphemes, morphemes, words.

>>> " ".join(translator().decode("las gatas cantan".split()).output)
'the cats sing'
"""

import sys

import wfst

NOUNS = {
    "gato": {"cat": 1.0},
    "gata": {"cat": 1.0},
    "niño": {"child": 0.6, "boy": 0.4},
    "banco": {"bank": 0.7, "bench": 0.3},
    "ciudad": {"city": 1.0},
}
VERBS = {"cant": {"sing": 1.0}, "mir": {"watch": 0.8, "see": 0.2}, "visit": {"visit": 1.0}}
ARTICLES = "el", "la", "los", "las"
IRREGULAR = {"childs": "children", "citys": "cities", "benchs": "benches", "watchs": "watches"}


def analysis() -> wfst.Fst:
    """Spanish words to morphemes."""
    words = {article: ["DEF"] for article in ARTICLES}
    for noun in NOUNS:
        words[noun] = [noun, "+SG"]
        words[noun + ("s" if noun[-1] in "ao" else "es")] = [noun, "+PL"]
    for stem in VERBS:
        words[stem + "a"], words[stem + "an"] = [stem, "+3SG"], [stem, "+3PL"]
    return wfst.string_map([([word], parts) for word, parts in words.items()]).closure()


def transfer() -> wfst.Fst:
    """Spanish morphemes to English ones. English marks a plural noun and a singular verb alike."""
    stems = [([es], [en], p) for es, row in (NOUNS | VERBS).items() for en, p in row.items()]
    grammar = {"DEF": ["the"], "+SG": [], "+PL": ["+s"], "+3SG": ["+s"], "+3PL": []}
    entries = stems + [([morpheme], english, 1.0) for morpheme, english in grammar.items()]
    return wfst.string_map(entries, weights="probability").closure()


def generation() -> wfst.Fst:
    """English morphemes to words."""
    stems = dict.fromkeys(stem for row in (NOUNS | VERBS).values() for stem in row)
    bare = [([stem], [stem]) for stem in ("the", *stems)]
    inflected = [([stem, "+s"], [IRREGULAR.get(stem + "s", stem + "s")]) for stem in stems]
    return wfst.string_map(bare + inflected).closure()


def translator() -> wfst.Fst:
    """Return the whole cascade."""
    return (analysis() @ transfer() @ generation()).optimize()


if __name__ == "__main__":
    wfst.write(translator(), sys.argv[1])
