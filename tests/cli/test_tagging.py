import json
import math
from pathlib import Path

import pytest

import wfst

CONLLU = """# text = Don't bark
1-2\tDon't\t_\t_\t_\t_\t_\t_\t_\t_
1\tDo\tdo\tAUX\tVB\tA=b|C=d\t3\taux\t_\t_
2\tn't\tnot\tPART\tRB\t_\t3\tadvmod\t_\t_
2.1\tyou\t_\tPRON\t_\t_\t_\t_\t_\t_
3\tbark up\tbark\tVERB\tVBP\t_\t0\troot\t_\tSpaceAfter=No

"""
ENTITIES = "-DOCSTART- O\n\n" + "Ann B-PER\nLee I-PER\nran O\n\n" * 5


@pytest.mark.parametrize("model", ["hmm", "perceptron", "crf"])
def test_tagging_conllu_fills_the_column_of_training_and_keeps_the_rest(run, model):
    assert run(f"tagger train - --tags xpos --model {model} -o t.wfst", CONLLU * 5).status == 0
    blank = CONLLU.replace("VBP", "_").replace("VB", "_").replace("\tRB", "\tX")
    assert run("tagger tag t.wfst", blank) == (0, CONLLU, "")
    found = json.loads(run("tagger eval t.wfst --format json", CONLLU.replace("\tRB", "\tX")).out)
    assert (found["accuracy"], found["f1"], found["confusions"]) == (2 / 3, None, [["X", "RB", 1]])


@pytest.fixture
def entities(run):
    assert run("tagger train - -o t.wfst", ENTITIES).status == 0
    return lambda line, text="": run(f"tagger {line}", text)


@pytest.mark.parametrize(
    ("given", "printed"),
    [
        ("Ann Lee ran\n\n1/2\n", "Ann/B-PER Lee/I-PER ran/O\n\n1/2/O\n"),
        ("Ann\nLee\n\n", "Ann\tB-PER\nLee\tI-PER\n\n"),
        ("# c = 1\nAnn O\nLee O\n", "# c = 1\nAnn O B-PER\nLee O I-PER\n"),
        ("Ann/O Lee/O\n", "Ann/B-PER Lee/I-PER\n"),
        ("Ann NNP\nLee NNP\n", "Ann NNP B-PER\nLee NNP I-PER\n"),
        ("", ""),
    ],
)
def test_the_output_has_the_layout_of_the_input(entities, given, printed):
    assert entities("tag t.wfst", given) == (0, printed, "")


def test_forced_tags_confidences_and_nbest(entities):
    tagger, words = wfst.read("t.wfst"), ["Ann", "Lee"]
    assert entities("tag t.wfst --forced", "Ann/O Lee/_\n").out.startswith("Ann/O Lee/")
    assert "no tagging" in entities("tag t.wfst --forced", "Ann/O Lee/I-PER\n").err
    shares = [
        f"{word}/{tag}/{p:.4f}"
        for word, (tag, p) in zip(words, tagger.confidences(words), strict=True)
    ]
    assert entities("tag t.wfst --confidence", "Ann Lee").out.split() == shares
    found = json.loads(entities("tag t.wfst --nbest 9 --format json", "Ann Lee").out)
    assert sum(math.exp(each["log_probability"]) for each in found["nbest"]) == pytest.approx(1)
    assert entities("tag t.wfst --nbest 2", "Ann Lee").out.split("\t")[0] == "B-PER I-PER"
    assert "B-PER" not in entities("tag t.wfst --precision 10000", "Ann Lee").out


def test_eval_prints_entities_by_type(entities):
    out = entities("eval t.wfst", "Ann I-PER\nLee I-PER\nran I-LOC\n").out
    assert " ".join(out.split()).endswith(
        "precision 100.00% recall 50.00% f1 66.67% type precision recall f1 entities "
        "LOC 0.00% 0.00% 0.00% 1 PER 100.00% 100.00% 100.00% 1 true guessed count B-LOC O 1"
    )


def test_an_hmm_learns_from_text_and_goes_in_a_hmm_file(run):
    Path("unknown").write_text("N 0.25\n")
    Path("text").write_text("cats bark\n")
    options = "--ngram 2 --interpolation 0.5,0.5 --unknown unknown --untagged text --iterations 1"
    assert run(f"tagger train - --model hmm {options} -o t.hmm", "dogs/N bark/V\n").status == 0
    hmm = wfst.read("t.hmm")
    emitted = dict(zip(hmm.symbols, hmm.emissions[hmm.states.index("N")], strict=True))
    assert emitted == pytest.approx({"dogs": 0.375, "cats": 0.375, "<unk>": 0.25, "bark": 0})


@pytest.mark.parametrize(
    ("line", "text", "status", "message"),
    [
        ("train - --model hmm --l2 1 -o t.wfst", "a/B", 2, "--l2 is not for --model hmm"),
        ("train - -o t.hmm", "a/B", 2, ".wfst file"),
        ("train - -o t.wfst", "a x B\nb y C\n", 1, "name it with --tag-column"),
        ("tag time-flies.hmm", "a", 1, "not Tagger"),
    ],
)
def test_mistakes_are_explained(run, line, text, status, message):
    outcome = run(f"tagger {line}", text)
    assert (outcome.status, message in outcome.err) == (status, True)


def test_ten_words_that_begin_with_a_number_are_not_conllu(entities):
    text = "1 cup of flour and two eggs are needed ."
    assert [
        token.split("/")[0] for token in entities("tag t.wfst", text).out.split()
    ] == text.split()


@pytest.mark.parametrize(
    ("given", "printed"),
    [
        (
            ("Ann Lee ran\n" * 900 + "\ud800 ran\n").encode("utf-16", "surrogatepass"),
            "Ann/B-PER Lee/I-PER",
        ),
        (b"Ann Lee ran\nran \xff ran\n", "Ann/B-PER Lee/I-PER ran/O\n"),
        (b"Ann\nLee\n\nran\n\xff\n", "Ann\tB-PER\nLee\tI-PER\n\n"),
        (b"Ann/O Lee/O\nran/O ran/O\nran/O Lee\n", "Ann/B-PER Lee/I-PER\nran/O ran/O\n"),
    ],
    ids=["utf-16", "text", "columns", "word/tag"],
)
def test_the_sentences_before_a_bad_line_are_answered(entities, given, printed):
    status, out, err = entities("tag t.wfst", given)
    assert (status, out[: len(printed)]) == (1, printed)
    assert "error" in err


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("flags", "text", "warning"),
    [
        ("--word-column 2", "Ann Lee ran\n", "--word-column is not used"),
        ("--nbest 2 --confidence", "Ann Lee ran\n", "--confidence is not used"),
        ("", "s1\tAnn ran\ns2\tLee ran\n", "give --layout text"),
        ("", "and/or km/h\n", "give --layout text"),
    ],
)
def test_an_unused_flag_or_a_doubtful_layout_gets_a_warning(entities, flags, text, warning):
    status, _, err = entities(f"tag t.wfst {flags}", text)
    assert status == 0
    assert warning in err


def test_the_tags_of_training_are_not_a_flag_to_warn_of_in_another_layout(run):
    assert run("tagger train - --tags xpos --model hmm -o t.wfst", CONLLU).status == 0
    assert run("tagger eval t.wfst", "Do/VB n't/RB\n")[::2] == (0, "")


@pytest.mark.filterwarnings("ignore::wfst.WfstWarning")
def test_a_word_keeps_its_decomposed_accents(entities):
    assert (
        entities("tag t.wfst", "Ann/O Le\u0301e/O ran/O\n").out.split()[1].startswith("Le\u0301e/")
    )
