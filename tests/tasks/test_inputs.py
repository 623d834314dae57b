"""Tables, files and junk, given to the tasks on text: each is read as meant, or objected to."""

import inspect
import io
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import wfst
from wfst import Aligner, Classifier, CrfTagger, HmmTagger, NGram, PerceptronTagger, Speller, Words
from wfst.tasks.base import state_of

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")

LINES = ["the cat sat", "the dog sat", "the cat ran"]
SENTENCES = [line.split() for line in LINES]
WORDS = " ".join(LINES).split()
COUNTS = Counter(WORDS)
TAGGED = [list(zip(words, "DNV", strict=True)) for words in SENTENCES]
BITEXT = [(words, [word[::-1] for word in words]) for words in SENTENCES]
EXAMPLES = [("the cat", "en"), ("the dog", "en"), ("die Katze", "de")]


def ngram(sequences=SENTENCES, **options):
    return NGram.train(sequences, **{"order": 2, "smoothing": "witten-bell"} | options)


def tables(rows):
    columns = {f"c{k}": list(column) for k, column in enumerate(zip(*rows, strict=True))}
    return [pd.DataFrame(columns), pl.DataFrame(columns)]


@pytest.mark.parametrize(
    "words",
    [
        pd.Series(WORDS),
        pd.Series(WORDS).value_counts(),
        pd.Series(WORDS).value_counts().reset_index(),
        pd.DataFrame({"word": WORDS}),
        pl.Series(WORDS).value_counts(),
        pd.DataFrame([(n, word) for word, n in COUNTS.items()]),
        COUNTS.most_common(),
        np.array(WORDS),
        [f"{word}\r\n" for word in WORDS],
    ],
)
def test_a_speller_takes_its_counts_from_any_table(words):
    state = state_of(Speller.train(words))
    assert dict(zip(state["words"], state["counts"], strict=True)) == COUNTS


def test_a_speller_takes_its_pairs_from_any_table():
    pairs = [("teh", "the"), ("cta", "cat")]
    expected = state_of(Speller.train(COUNTS, pairs, iterations=1))["typings"]
    with_endings = [(wrong, f"{right}\n") for wrong, right in pairs]
    for given in *tables(pairs), np.array(pairs), dict(pairs), pd.Series(dict(pairs)), with_endings:
        assert np.allclose(
            state_of(Speller.train(COUNTS, given, iterations=1))["typings"], expected
        )


def test_a_classifier_takes_a_table_and_reads_an_iterator_once_for_all_classes():
    expected = Classifier.train(EXAMPLES).posteriors("the Katze")
    one_pass = [(iter(text), name) for text, name in EXAMPLES]
    for given in *tables(EXAMPLES), np.array(EXAMPLES), one_pass:
        assert Classifier.train(given).posteriors(iter("the Katze")) == pytest.approx(expected)
    prior = pd.Series(["en", "en", "de"]).value_counts()
    assert Classifier.train(EXAMPLES, prior=prior).posteriors("the Katze") == expected


def test_a_column_of_texts_is_never_classified_as_one_sequence():
    classifier, texts = Classifier.train(EXAMPLES), ["the dog", "die Katze"]
    assert classifier.predict_batch(pd.Series(texts, dtype="category")) == ["en", "de"]
    with pytest.raises(wfst.InputError, match="one of its columns"):
        classifier.predict_batch(pd.DataFrame({"text": texts}))


def test_an_aligner_takes_a_table_of_lists_or_arrays():
    expected = Aligner.train(BITEXT).posteriors(*BITEXT[0])
    for given in *tables(BITEXT), [tuple(map(np.array, pair)) for pair in BITEXT]:
        assert np.allclose(Aligner.train(given).posteriors(*BITEXT[0]), expected)


@pytest.mark.parametrize("library", [0, 1])
def test_a_taggers_sentence_may_be_a_table_with_a_row_for_each_token(library):
    tagger = HmmTagger.train([tables(sentence)[library] for sentence in TAGGED])
    words = tables([(word,) for word in SENTENCES[1]])[library]
    assert np.allclose(tagger.marginals(words), HmmTagger.train(TAGGED).marginals(SENTENCES[1]))


def test_a_vocabulary_may_be_a_file_or_counts_and_classes_a_series():
    for given in io.StringIO("the\ncat\n\n"), pd.Series(["the", "the", "cat"]).value_counts():
        assert ngram(vocabulary=given).vocabulary == ["<unk>", "the", "cat"]
    classes = dict(TAGGED[0] + TAGGED[1])
    scores = [wfst.class_ngram(SENTENCES, c).score(WORDS) for c in (classes, pd.Series(classes))]
    assert scores[0] == scores[1]


FRAME = pd.DataFrame({"id": [1, 1, 2], "word": ["a", "b", "c"], "tag": ["X", "Y", "X"]})
CALLS_ON_MANY = [
    NGram.train,
    Speller.train,
    Aligner.train,
    Classifier.train,
    HmmTagger.train,
    CrfTagger.train,
    lambda given: wfst.class_ngram(given, 2),
    lambda given: wfst.brown_clusters(given, 2),
    lambda given: ngram().score_batch(given),
    lambda given: ngram().evaluate(given),
    lambda given: ngram().choose(given, before=["the"]),
    lambda given: Speller.train(COUNTS, given),
    lambda given: Speller.train(COUNTS).correct_batch(given),
    lambda given: Classifier.train(EXAMPLES).predict_batch(given),
    lambda given: HmmTagger.train(TAGGED).tag_batch(given),
    lambda given: HmmTagger.train(TAGGED).reestimate(given),
    lambda given: HmmTagger.train(SENTENCES, given),
]


@pytest.mark.parametrize("call", CALLS_ON_MANY)
def test_what_is_not_a_list_of_items_is_refused(call):
    polars = pl.DataFrame(FRAME.to_dict("list"))
    groups = FRAME.groupby("id"), FRAME.groupby("id")["word"], polars.group_by("id")
    gaps = [[["a", gap], ["a", gap]] for gap in (np.nan, pd.NA)]
    others = "a.txt", Path("a.txt"), b"a b", pd.Series(["a", None]), [*map(Path, "ab")]
    for given in FRAME, polars, *groups, *gaps, *others:
        with pytest.raises(wfst.InputError):
            call(given)


@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_gap_is_not_a_word(gap):
    with pytest.raises(wfst.InputError, match=r"pairs\[1\]: word 2"):
        Aligner.train([BITEXT[0], (["a", gap], ["b"])])
    with pytest.raises(wfst.InputError, match=r"sequences\[1\]"):
        wfst.class_ngram([["a"], ["a", gap]], 2)
    with pytest.raises(wfst.InputError, match="vocabulary"):
        ngram(vocabulary=["the", gap])


@pytest.mark.parametrize(
    ("call", "warning"),
    [
        (lambda: ngram(io.StringIO("a b\nc d\n")), "its line ending is one of them"),
        (lambda: ngram([["a", "b\n"], ["c", "d\n"]]), "includes its line ending"),
        (lambda: ngram([[line] for line in LINES]), "is read as one word"),
        (lambda: ngram([__file__]), "the name of a file"),
        (lambda: ngram(Words([__file__])), "the name of a file"),
        (lambda: ngram(vocabulary=["the 3", "cat 2"]), "has no word of the sequences"),
        (lambda: ngram(order=1, cutoffs=[1]), "is not used"),
        (lambda: ngram(["ab"], smoothing="katz"), "Good-Turing's discounts"),
        (lambda: ngram(["ab"], smoothing="absolute"), "0.5 was used"),
        (lambda: ngram().score(LINES), "is read as one word"),
        (lambda: ngram().score(io.StringIO("the\ncat\n")), "includes its line ending"),
        (lambda: ngram().choose(["cat"], before="the", after=["sat"]), "read as characters"),
        (lambda: ngram(LINES).score(b"the cat"), "decode them"),
        (lambda: ngram(LINES).score(["the", "cat"]), "over characters"),
        (lambda: ngram(["ACGT"]).evaluate(Words(["GATTACA"])), "over characters"),
        (lambda: ngram(LINES).score_batch(io.StringIO("the cat\n")), "a line ending"),
        (lambda: Classifier.train(EXAMPLES).predict(LINES), "over characters"),
        (lambda: Classifier.train([pair[::-1] for pair in EXAMPLES]), "in that order"),
        (lambda: Classifier.train([pair[::-1] for pair in EXAMPLES[1:]]), "in that order"),
        (lambda: Classifier.train([*EXAMPLES, (WORDS, "en")]), "split them all"),
        (lambda: Classifier.train([*EXAMPLES, ("a", "en\n")]), "includes its line ending"),
        (lambda: HmmTagger.train(TAGGED).tag(LINES), "is read as one word"),
        (lambda: CrfTagger.train(TAGGED).tag(["the", "cat\n"]), "includes its line ending"),
        (lambda: HmmTagger.train([[("a", "O\n")]]), "includes its line ending"),
        (lambda: Aligner.train([([line], [line]) for line in LINES]), "is read as one word"),
        (lambda: Speller.train(["the,3", "cat,2"]), "is read as one word"),
        (lambda: Speller.train([*LINES, "cat"]), "75% of the words"),
        (lambda: Speller.train([chr(0xAC00 + i) * 2 for i in range(200)]), "100 commonest"),
        (
            lambda: Speller.train(COUNTS, lm=ngram(smoothing="maximum-likelihood")).correct(
                "the the"
            ),
            "probability 0",
        ),
    ],
)
def test_a_likely_slip_or_a_fallback_gets_a_warning(call, warning):
    with pytest.warns(wfst.WfstWarning, match=warning):
        call()


def test_tokens_that_rightly_have_spaces_or_newlines_get_no_warning():
    trips = [["New York", "Los Angeles"], ["New York", "San Diego"]]
    assert ngram(trips).score(["New York", "Las Vegas"]) < 0
    assert ngram([["a", "\n"], ["b", "\n"]]).score(["c", "\n"]) < 0
    assert ngram([b"ab", b"ba"]).score(b"abc") < 0
    assert ngram(["two\nlines\n", "and\nmore\n"]).score("zero\n") < 0


def calls_with_options():
    lm, tagger, aligner = ngram(), HmmTagger.train(TAGGED), Aligner.train(BITEXT)
    classifier = Classifier.train(EXAMPLES)
    return [
        (NGram.train, [SENTENCES], {"smoothing": "witten-bell"}),
        (NGram.train, [SENTENCES], {"smoothing": "add-k"}),
        (lm.score, [WORDS], {}),
        (lm.score_batch, [SENTENCES], {}),
        (lm.next_symbols, [], {}),
        (lm.prune, [], {}),
        (lm.compile, [], {}),
        (lm.sample, [], {}),
        (wfst.class_ngram, [SENTENCES, 2], {}),
        (wfst.brown_clusters, [SENTENCES, 2], {}),
        (Speller.train, [COUNTS], {}),
        (Speller.train(COUNTS).correct_batch, [LINES], {}),
        (Classifier.train, [EXAMPLES], {}),
        (classifier.predict_batch, [LINES], {}),
        (Aligner.train, [BITEXT], {}),
        (aligner.align_batch, [BITEXT], {}),
        (aligner.posteriors, BITEXT[0], {}),
        (aligner.translations, ["the"], {}),
        *((kind.train, [TAGGED], {}) for kind in (HmmTagger, PerceptronTagger, CrfTagger)),
        *((method, [WORDS], {}) for method in (tagger.tag, tagger.marginals, tagger.lattice)),
        *((m, [SENTENCES], {}) for m in (tagger.tag_batch, tagger.confidences_batch)),
        (tagger.reestimate, [SENTENCES], {}),
    ]


@pytest.mark.parametrize("junk", ["junk", object(), float("nan"), -1, {"junk": object()}], ids=type)
def test_junk_in_any_option_is_refused_by_name(junk):
    accepted = []
    for call, arguments, options in calls_with_options():
        for name, parameter in inspect.signature(call).parameters.items():
            takes_it = name in ("given", "vocabulary") and isinstance(junk, str | dict)
            if parameter.kind != parameter.KEYWORD_ONLY or takes_it:
                continue
            try:
                call(*arguments, **options | {name: junk})
                accepted.append((call.__qualname__, name))
            except wfst.InputError as error:
                if name not in str(error) and name != "given":
                    accepted.append((call.__qualname__, name, str(error)))
    assert not accepted


def test_two_forced_tags_for_one_token_are_refused():
    with pytest.raises(wfst.InputError, match="one token"):
        HmmTagger.train(TAGGED).tag(["the", "cat"], forced={1: "N", -1: "V"})
