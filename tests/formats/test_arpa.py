import gzip
import math
import pickle
import shutil
import subprocess
from itertools import pairwise

import numpy as np
import pytest

import wfst
from tests.models.ngram.test_model import zipf_text
from wfst.models.ngram.smoothing import SMOOTHINGS

pytestmark = pytest.mark.filterwarnings("ignore:.*Kneser-Ney's discounts")

MODEL = """\\data\\
ngram 1=4
ngram 2=2

\\1-grams:
-99\t<s>\t-0.2
-0.5\t</s>
-0.4\ta\t-0.1
-0.7\tb\t0

\\2-grams:
-0.3\t<s> a
-0.6\ta b

\\end\\
"""
FILES = [
    *(f"kaldi/{n}.arpa" for n in ("input", "missing_backoffs", "missing_bos", "unused_backoffs")),
    "kaldi/0.1k_3gram_unpruned.arpa",
    *(f"sphinx4/{n}" for n in ("an4_full.bigram.lm", "an4_full.trigram.lm", "weather.lm.gz")),
]


def read(tmp_path, text):
    (tmp_path / "lm.txt").write_bytes(text.encode() if isinstance(text, str) else text)
    return wfst.read(tmp_path / "lm.txt")


def by_the_book(path):
    """Return the n-grams of a file, and a scorer that follows the format's definition."""
    raw = path.read_bytes()
    lines = (gzip.decompress(raw) if path.suffix == ".gz" else raw).decode().splitlines()
    lines, grams, order = lines[lines.index("\\data\\") :], {}, 0
    for fields in (line.replace("<UNK>", "<unk>").split() for line in lines):
        if len(fields) == 1 and fields[0].endswith("-grams:"):
            order = int(fields[0][1])
        elif order and len(fields) > 1:
            logs = [float(x) for x in (fields[0], *fields[order + 1 :], 0)[:2]]
            grams[*fields[1 : order + 1],] = [-math.inf if x == -99 else x for x in logs]

    def log(gram):
        return grams[gram][0] if gram in grams else grams.get(gram[:-1], (0, 0))[1] + log(gram[1:])

    def score(words):
        padded = ("<s>", *words, *["</s>"] * (("</s>",) in grams))
        ends = range(2, len(padded) + 1)
        return math.log(10) * sum(log(padded[max(0, end - order) : end]) for end in ends)

    return list(grams), score


@pytest.mark.parametrize("name", FILES)
def test_public_files_score_as_the_format_defines(name, data):
    model, (grams, score) = wfst.read(data(f"arpa/{name}")), by_the_book(data(f"arpa/{name}"))
    picks = np.random.default_rng(0).integers(len(grams), size=(100, 2))
    sentences = [[w for i in row for w in grams[i] if w not in ("<s>", "</s>")] for row in picks]
    expected = list(map(score, sentences))
    assert model.score_batch(sentences) == pytest.approx(expected)
    assert model.compile().score_batch(sentences) == pytest.approx(expected)


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize(("order", "name"), [(1, "m.arpa"), (3, "m.arpa.gz"), (4, "m.wfst")])
def test_what_is_written_reads_back(smoothing, order, name, tmp_path):
    model = wfst.NGram.train(zipf_text(0, 80, 12), order=order, smoothing=smoothing).prune(1e-3)
    wfst.write(model, tmp_path / name)
    again, sentences = wfst.read(tmp_path / name), zipf_text(1, 30, 12)
    assert (again.num_ngrams, again.vocabulary) == (model.num_ngrams, model.vocabulary)
    assert again.score_batch(sentences) == pytest.approx(model.score_batch(sentences), rel=1e-8)
    if order == 3:
        expected = list(map(by_the_book(tmp_path / name)[1], sentences))
        assert model.score_batch(sentences) == pytest.approx(expected)


@pytest.mark.parametrize("smoothing", SMOOTHINGS[:-1])
@pytest.mark.parametrize(("order", "threshold"), [(1, 0), (3, 0), (5, 1e-4)])
def test_kenlm_gives_our_files_the_same_scores(smoothing, order, threshold, tmp_path):
    kenlm = pytest.importorskip("kenlm", reason="KenLM comes with the bench extra")
    model = wfst.NGram.train(zipf_text(0), order=order, smoothing=smoothing).prune(threshold)
    wfst.write(model, tmp_path / "m.arpa")
    lines, peer = (
        [" ".join(s) for s in zipf_text(1, 50, 200)],
        kenlm.Model(str(tmp_path / "m.arpa")),
    )
    expected = [peer.score(line) * math.log(10) for line in lines]
    assert model.score_batch(wfst.Words(lines)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    "text",
    [
        MODEL,
        MODEL.replace("\n", "\r\n"),
        MODEL.replace("\n", "\r").rstrip(),
        "Made by a tool. Its \\data\\ mark and\n\\1-grams:\nare explained here.\n" + MODEL,
        MODEL.replace("\t", "  ").replace("\n", " \n "),
        MODEL.replace("b\t0", "b"),
        MODEL.replace("2=2", "2=2\nngram 3=0"),
        MODEL.replace("2=2", "2=2\nngram 3=0").replace("\\end", "\\3-grams:\n\\end"),
        MODEL.replace("data", "DATA").replace("-0.4", "-4e-1").replace("<s>", "<S>"),
        MODEL.encode("utf-16"),
        gzip.compress(MODEL.encode()),
    ],
)
def test_files_as_tools_write_them(text, tmp_path):
    log10 = read(tmp_path, text).score(["a", "b", "a"]) / math.log(10)
    assert log10 == pytest.approx(-0.3 - 0.6 - 0.4 - 0.1 - 0.5)


def test_a_missing_prefix_is_backed_off_to(tmp_path):
    text = MODEL.replace("2=2", "2=2\nngram 3=1").replace("\\end", "\\3-grams:\n-1 b a a\n\\end")
    log10 = read(tmp_path, text).score(["b", "a", "a"], stop=False) / math.log(10)
    assert log10 == pytest.approx(-0.2 - 0.7 - 0.4 - 1)


@pytest.mark.parametrize("listed", [1, 0.6])
@pytest.mark.parametrize(
    "key", [tuple, lambda gram: gram[::-1], None], ids=["SRILM", "lmplz", "no"]
)
def test_n_grams_may_be_in_any_order_and_lack_prefixes_and_suffixes(key, listed, tier, tmp_path):
    random, text = np.random.default_rng(0), zipf_text(0, 60, 40)
    counts, sections = [], []
    for order in range(1, 6):
        padded = (("<s>", *words, "</s>") for words in text)
        grams = sorted(
            {s[i : i + order] for s in padded for i in range(len(s) - order + 1)}, key=key
        )
        kept = np.flatnonzero(random.random(len(grams)) < (listed if order > 1 else 1))
        counts.append(f"ngram {order}={len(kept)}")
        sections.append(f"\\{order}-grams:")
        for i in kept if key else random.permutation(kept):
            backoff = f"{random.normal():.7g}" if order < 5 and random.random() < 0.5 else ""
            sections.append(f"{-5 * random.random():.8g} {' '.join(grams[i])} {backoff}")
    model = read(tmp_path, "\n".join(["\\data\\", *counts, *sections, "\\end\\"]))
    sentences = text + [a[1:] + b for a, b in pairwise(text)]
    expected = list(map(by_the_book(tmp_path / "lm.txt")[1], sentences))
    assert list(map(model.score, sentences[::9])) == pytest.approx(expected[::9], rel=1e-13)
    assert model.score_batch(sentences) == pytest.approx(expected, rel=1e-13)


def test_back_offs_that_begin_far_into_a_section_go_to_their_own_n_grams(tmp_path):
    rows = "".join(f"-6 word-number-{i}\n" for i in range(150_000))
    text = MODEL.replace("-0.4", rows + "-0.4").replace("1=4", "1=150004")
    log10 = read(tmp_path, text).score(["word-number-149999", "a", "a"]) / math.log(10)
    assert log10 == pytest.approx(-0.2 - 6 - 0.4 - 0.1 - 0.4 - 0.1 - 0.5)


def test_a_file_that_is_read_is_written_again_digit_for_digit(tmp_path):
    wfst.write(wfst.NGram.train(zipf_text(0), smoothing="katz"), tmp_path / "m.arpa")
    model = wfst.read(tmp_path / "m.arpa")
    wfst.write(model, tmp_path / "m.wfst")
    for again in model, wfst.read(tmp_path / "m.wfst"), pickle.loads(pickle.dumps(model)):
        wfst.write(again, tmp_path / "again.arpa")
        assert (tmp_path / "again.arpa").read_text() == (tmp_path / "m.arpa").read_text()


def test_a_failure_arc_is_not_taken_for_a_word_that_the_context_has(tmp_path):
    text = MODEL.replace("-0.2", f"{math.log10(1.8)}").replace("-0.3", "-1").replace("-0.5", "0")
    model = read(tmp_path, text.replace("-0.4\ta\t-0.1", f"{math.log10(0.5)} a"))
    assert math.exp(model.compile().score(["a"])) == pytest.approx(0.1)
    loose = model.compile(backoff="epsilon")
    assert (loose.decode(["a"]).probability, math.exp(loose.score(["a"]))) == pytest.approx(
        (0.9, 1)
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\", "", "cut short"),
        ("-0.7", "-0,7", "line 9: .*decimal point"),
        ("-0.7", "nan", "line 9: expected a log probability"),
        ("-0.6\ta b", "-0.6\ta", "line 13: expected a log probability, 2 words"),
        ("a b", "a b c", "line 13: expected a back-off weight"),
        ("<s> a", "a b", "'a b' is listed twice"),
        ("-0.7\tb", "-0.7\ta", "1-gram 'a' is listed twice"),
        ("ngram 2=2", "ngram two", "line 3: expected a count"),
        ("\\2-grams", "\\1-grams", "line 11: .*in order"),
    ],
)
def test_faults_are_placed(old, new, message, tmp_path):
    with pytest.raises(wfst.FormatError, match=message):
        read(tmp_path, MODEL.replace(old, new))


def test_wrong_counts_and_sums_are_reported(tmp_path):
    with pytest.warns(wfst.WfstWarning, match="2 2-grams, not 5"):
        model = read(tmp_path, MODEL.replace("2=2", "2=5"))
    assert f"after () sum to {10**-0.5 + 10**-0.4 + 10**-0.7:.6g}" in model.check()[0]


def test_an_error_far_into_a_file_has_its_line(tmp_path):
    rows = "".join(f"-6 word-number-{i}\n" for i in range(60_000))
    with pytest.raises(wfst.FormatError, match="line 60009:"):
        read(tmp_path, MODEL.replace("-0.7", rows + "x"))


def test_a_space_is_kept_only_as_a_character(tmp_path):
    model = wfst.NGram.train(["a b", "b\ta"])
    wfst.write(model, tmp_path / "m.arpa")
    assert wfst.read(tmp_path / "m.arpa").score("a \tb") == pytest.approx(model.score("a \tb"))
    with pytest.raises(wfst.FormatError, match="cannot hold the word 'New York'"):
        wfst.write(wfst.NGram.train([["New York"]]), tmp_path / "m.arpa")


STOPS_ONLY_AFTER_B = """\\data\\
ngram 1=3
ngram 2=3

\\1-grams:
-99 <s> -0.5
-0.7 a -0.2
-0.7 b -0.2

\\2-grams:
-0.1 <s> a
-0.5 a b
-0.25 b </s>

\\end\\
"""


@pytest.mark.parametrize("name", [None, "m.arpa", "m.wfst"])
@pytest.mark.parametrize("unigram", ["", "-99 </s>\n"])
def test_stops_count_though_no_unigram_has_one(name, unigram, tmp_path):
    text = STOPS_ONLY_AFTER_B.replace("-0.7 a", f"{unigram}-0.7 a")
    model = read(tmp_path, text.replace("1=3", "1=4") if unigram else text)
    if name:
        wfst.write(model, tmp_path / name)
        model = wfst.read(tmp_path / name)
    sentences, expected = [["a", "b"], ["a"], []], [-0.85 * math.log(10), -math.inf, -math.inf]
    for form in model, model.compile():
        assert list(map(form.score, sentences)) == pytest.approx(expected)
        assert form.score_batch(sentences) == pytest.approx(expected)
    assert model.compile(backoff="epsilon").score(["a"]) == -math.inf
    pruned = model.prune(size=6)
    assert [pruned.score(words) > -math.inf for words in sentences] == [True, False, False]
    assert pruned.next_symbols()["a"] == pytest.approx(10**-0.1)
    assert model.perplexity([["a", "b"]]) == pytest.approx(10 ** (0.85 / 3))
    drawn = [*model.sample_batch(20, seed=0), *model.sample_batch(20, length=3, seed=0)]
    assert {path.output[-1] for path in drawn} == {"b"}


def test_an_intermediate_file_adds_what_backing_off_gives(tmp_path):
    model = read(tmp_path, "iARPA\n\n" + MODEL)
    expected = (10**-0.3 + 10 ** (-0.2 - 0.4)) * (10**-0.6 + 10 ** (-0.1 - 0.7)) * 10**-0.5
    assert math.exp(model.score(["a", "b"])) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("options", [["-n", "2"], ["-n", "4", "-p", "-s", "improved-shift-beta"]])
def test_an_intermediate_file_scores_as_irstlm_compiles_it(options, tmp_path):
    if not shutil.which("irstlm"):
        pytest.skip("IRSTLM is not installed")
    (tmp_path / "text").write_text("".join(f"<s> {' '.join(s)} </s>\n" for s in zipf_text(0)))
    for command in (
        ["build-lm", "-i", "text", "-o", "i.gz", "-k", "1", *options],
        ["compile-lm", "--text=yes", "i.gz", "m.arpa"],
    ):
        subprocess.run(["irstlm", *command], cwd=tmp_path, check=True, capture_output=True)
    assert gzip.decompress((tmp_path / "i.gz").read_bytes()).startswith(b"iARPA")
    sentences = zipf_text(0)[:50] + zipf_text(1, 50)
    expected = wfst.read(tmp_path / "m.arpa").score_batch(sentences)
    assert wfst.read(tmp_path / "i.gz").score_batch(sentences) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + MODEL, "line 16: a second model"),
        (MODEL.replace("-0.4", "0.4").replace("-0.6", "0.6"), "line 8: .*over 1"),
    ],
)
def test_what_is_probably_not_meant_is_warned_of_once(text, message, tmp_path):
    with pytest.warns(wfst.WfstWarning, match=message) as heard:
        read(tmp_path, text)
    assert len(heard) == 1
