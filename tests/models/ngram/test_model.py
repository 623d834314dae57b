import itertools
import math
import pickle
from collections import Counter, defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wfst
from wfst import NGram, Words
from wfst.models.ngram.smoothing import SMOOTHINGS

pytestmark = pytest.mark.filterwarnings("ignore:.*Kneser-Ney's discounts")

CORPORA = st.lists(st.text("abc", max_size=6), min_size=1, max_size=12)


def zipf_text(seed, sentences=300, words=150):
    random, chances = np.random.default_rng(seed), 1 / np.arange(1, words + 1)
    draw = lambda: random.choice(words, random.integers(1, 9), p=chances / chances.sum())  # noqa: E731
    return [[f"w{i}" for i in draw()] for _ in range(sentences)]


def histories(model):
    for size in range(model.order):
        yield from itertools.product(model.vocabulary, repeat=size)


def grams_of(corpus, order):
    padded = [("<s>", *sentence, "</s>") for sentence in corpus]
    return Counter(
        s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1)
    )


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@settings(max_examples=25)
@given(CORPORA, st.integers(1, 4), st.integers(0, 1), st.booleans(), st.sampled_from([0, 0.02]))
def test_every_context_sums_to_one(smoothing, corpus, order, cutoff, unknown, threshold):
    model = NGram.train(corpus, order=order, smoothing=smoothing, cutoffs=cutoff, unknown=unknown)
    model = model.prune(threshold)
    for history, start in itertools.product(histories(model), (True, False)):
        chances = model.next_symbols(list(history), start=start)
        assert sum(chances.values()) == pytest.approx(1, abs=1e-9)
        if smoothing != "maximum-likelihood":
            assert len(chances) == len(model.vocabulary) + 1
    assert model.check() == []


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_compiled_machine_scores_as_the_model_does(smoothing, order, tier):
    model = NGram.train(zipf_text(0, 40, 6), order=order, smoothing=smoothing, cutoffs=order // 4)
    sentences = [[], *zipf_text(1, 15, 6)]
    scores = model.score_batch(sentences)
    assert model.compile().score_batch(sentences) == pytest.approx(scores)
    assert model.compile().path_sum(wfst.semirings.REAL) == pytest.approx(1)
    loose = model.compile(backoff="epsilon").score_batch(sentences)
    assert np.all(loose >= scores - 1e-9)
    assert np.any(loose > scores + 0.01) or order == 1 or smoothing == "maximum-likelihood"


def test_kneser_ney_is_that_of_chen_and_goodman():
    corpus, order = zipf_text(2), 3
    raw = grams_of(corpus, order)
    before = Counter(gram[1:] for gram in raw)
    counts = {g: c if len(g) == order or g[0] == "<s>" else before[g] for g, c in raw.items()}
    del counts["<s>",]
    following, discounts = defaultdict(dict), {}
    for gram, count in counts.items():
        following[gram[:-1]][gram[-1]] = count
    for n in range(1, order + 1):
        times = Counter(count for gram, count in counts.items() if len(gram) == n)
        y = times[1] / (times[1] + 2 * times[2])
        discounts[n] = [0, *(k - (k + 1) * y * times[k + 1] / times[k] for k in (1, 2, 3))]

    def chance(word, history):
        lower = chance(word, history[1:]) if history else 1 / (len(following[()]) + 1)
        seen, taken = following.get(history), discounts[len(history) + 1]
        if not seen:
            return lower
        own = seen.get(word, 0) - taken[min(seen.get(word, 0), 3)]
        return (own + lower * sum(taken[min(c, 3)] for c in seen.values())) / sum(seen.values())

    model = NGram.train(corpus, order=order)
    for sentence in [*zipf_text(3, 20), ["w1", "unseen", "w0"]]:
        padded = ("<s>", *sentence, "</s>")
        logs = [math.log(chance(w, padded[max(0, i - 2) : i])) for i, w in enumerate(padded) if i]
        assert model.score(sentence) == pytest.approx(sum(logs))


def test_katz_discounts_small_counts_by_good_turing():
    corpus = zipf_text(4, 3000, 400)
    counts = grams_of(corpus, 2)
    times = Counter(count for gram, count in counts.items() if len(gram) == 2)
    large, found = 6 * times[6] / times[1], NGram.train(corpus, order=2, smoothing="katz")
    chances = found.next_symbols(["w3"])
    for (_, word), count in ((g, c) for g, c in counts.items() if g[:-1] == ("w3",)):
        turing = (count + 1) * times[count + 1] / (count * times[count])
        share = (turing - large) / (1 - large) if count <= 5 else 1
        assert chances[word] == pytest.approx(share * count / counts["w3",])


@pytest.mark.parametrize(
    ("options", "seen", "unseen"),
    [  # After a come b, b and c. The 9 events are a x 3, b x 2, c and </s> x 3.
        ({"smoothing": "maximum-likelihood"}, 2 / 3, 0),
        ({"smoothing": "add-k", "add": 0.5}, 2.5 / 5, 0.5 / 5),
        ({"smoothing": "witten-bell"}, (2 + 2 * 3 / 13) / 5, 2 * 4 / 13 / 5),
        ({"smoothing": "absolute", "discount": 0.5}, (1.5 + 2 / 9) / 3, 3 / 9 / 3),
    ],
)
def test_small_cases_by_hand(options, seen, unseen):
    chances = NGram.train(["ab", "ab", "ac"], order=2, unknown=False, **options).next_symbols("a")
    assert (chances["b"], chances.get("a", 0)) == pytest.approx((seen, unseen))


def test_kneser_ney_falls_back_with_a_warning():
    with pytest.warns(wfst.WfstWarning, match="0.5, 1 and 1.5 were used"):
        model = NGram.train(Words(["a b"] * 3), order=2)
    lower = 0.5 / 3 + 0.5 / 4
    assert model.next_symbols(["a"])["b"] == pytest.approx(0.5 + 0.5 * lower)


def test_text_lists_and_streams_give_one_model(tier):
    corpus = [[*s, "naïve", "a-word-of-many-bytes", "a-word-of"] for s in zipf_text(5, 30)]
    lines = ["<s>  " + "\t".join(s).replace("ï", "i\u0308") + " </s>\r\n" for s in corpus]
    model = NGram.train(corpus)
    other = pickle.loads(pickle.dumps(NGram.train(Words(iter(lines)))))
    assert model.vocabulary == other.vocabulary
    assert other.score_batch(Words(lines)).tolist() == model.score_batch(corpus).tolist()
    assert model.score(["a-word-of-many"]) == model.score(["<unk>"])


def test_counts_add_up_across_batches():
    corpus = zipf_text(6, 5000, 30)
    counts, model = grams_of(corpus, 3), NGram.train(iter(corpus), smoothing="maximum-likelihood")
    assert sum(model.num_ngrams) == len(counts)
    chance = model.next_symbols(["w0", "w1"])["w2"]
    assert chance == pytest.approx(counts["w0", "w1", "w2"] / counts["w0", "w1"])


@pytest.mark.parametrize("token", ["\u3000", "\u00a0", "#"])
def test_only_spaces_and_tabs_part_words(token):
    assert NGram.train(Words([f"a {token} b"])).vocabulary == ["<unk>", "a", token, "b"]


def test_rare_and_unlisted_words_are_counted_as_unknown():
    spelled = NGram.train(Words(["a <unk> a", "<unk> a"]))
    for options in ({"min_count": 2}, {"vocabulary": ["a"]}):
        model = NGram.train(Words(["a b a", "c a"]), **options)
        assert model.score(["z", "a", "b"]) == pytest.approx(spelled.score(["z", "a", "b"]))


def test_a_closed_model_names_the_unknown_word():
    model = NGram.train(Words(["a b"]), unknown=False)
    with pytest.raises(wfst.UnknownSymbolError, match=r"sequences\[1\].*'z' \(position 2\)"):
        model.score_batch(Words(["a", "a z"]))
    result = model.evaluate(Words(["a z"]))
    assert (result.unknown, result.perplexity) == (1, math.inf)
    known = model.next_symbols([])["a"] * model.next_symbols([], start=False)["</s>"]
    assert result.known_perplexity == pytest.approx(known**-0.5)


def test_perplexity_counts_each_stop():
    model = NGram.train(["ab", "b"], order=1, smoothing="maximum-likelihood")
    assert model.perplexity(["a"]) == pytest.approx((1 / 5 * 2 / 5) ** -0.5)


def test_a_missing_word_is_any_word():
    model = NGram.train(zipf_text(7, 20, 4))
    each = model.score_batch([["w0", word] for word in model.vocabulary])
    assert model.score_batch([["w0", None]])[0] == pytest.approx(np.logaddexp.reduce(each))


def test_choosing_uses_both_sides():
    model = NGram.train(Words(["put it there now", "put their hat on", "there it is"]))
    (best, share), _ = model.choose(["there", "their"], before=["put"], after=["hat", "on"])
    logs = [model.score(["put", word, "hat", "on"]) for word in ("their", "there")]
    assert (best, share) == ("their", pytest.approx(1 / (1 + math.exp(logs[1] - logs[0]))))


@pytest.mark.parametrize("length", [None, 2])
def test_samples_come_in_proportion_to_their_probability(length):
    model = NGram.train(["ab", "abb", "b", "", "aa"], smoothing="katz", unknown=False)
    drawn = Counter("".join(p.output) for p in model.sample_batch(2500, length=length, seed=0))
    chances = {text: math.exp(model.score(text)) for text in ("aa", "ab", "ba", "bb")}
    total = sum(chances.values()) if length else 1
    for text, chance in chances.items():
        assert drawn[text] / 2500 == pytest.approx(chance / total, abs=0.025)


def test_pruning_first_drops_the_ngram_that_changes_the_entropy_least():
    model = NGram.train(zipf_text(8, 60, 5), order=2, smoothing="witten-bell", unknown=False)
    words, changes = model.next_symbols([], start=False), {}
    for context, word in (g for g in grams_of(zipf_text(8, 60, 5), 2) if len(g) == 2):
        old = model.next_symbols([context])
        unseen = {w for w in words if (context, w) not in grams_of(zipf_text(8, 60, 5), 2)} | {word}
        scale = sum(old[w] for w in unseen) / sum(words[w] for w in unseen)
        loss = sum(old[w] * math.log(old[w] / (scale * words[w])) for w in unseen)
        changes[context, word] = words[context.replace("<s>", "</s>")] * loss
    for threshold in (1e-4, 1e-3, 1e-2):
        kept = sum(change >= math.log1p(threshold) for change in changes.values())
        assert model.prune(threshold).num_ngrams[1] == kept
    assert 0 < sum(model.prune(size=15).num_ngrams) - 12 <= 3


def test_an_ngram_is_the_fixed_source_of_a_cascade():
    source = NGram.train(["xy", "xxy"], order=2)
    arcs = [(0, 0, a, b, 0.5) for a in "ab" for b in "xy"]
    cascade = wfst.Cascade(
        wfst.Fst.from_arcs(arcs, start=0, finals=[0], weights="probability"), source
    )
    fitted = wfst.train(cascade, ["ab", "aab"], normalize=["given-output", "fixed"]).model
    assert fitted.decode("aab").output == list("xxy")
    with pytest.raises(wfst.InputError, match='"fixed"'):
        wfst.train(cascade, ["ab"])


@pytest.mark.parametrize(
    ("corpus", "options", "message"),
    [
        ([], {}, "no sequences"),
        ("abc", {}, "list of sequences"),
        ([["a", "</s>", "b"]], {}, r"sequences\[0\]: </s> is inside"),
        ([["a"], ["<eps>"]], {}, r"sequences\[1\]: '<eps>'"),
        ([["a", None]], {}, r"sequences\[0\]: a token is None"),
        (["a"], {"add": 1}, "add-k"),
        (["a"], {"discount": 2}, "at most 1"),
        (["a"], {"cutoffs": [0, 0, 1]}, "each order from 2"),
    ],
)
def test_bad_input_is_named(corpus, options, message):
    with pytest.raises(wfst.InputError, match=message):
        NGram.train(corpus, **options)


def test_a_str_for_a_model_of_words_gets_a_warning():
    with pytest.warns(wfst.WfstWarning, match="text.split"):
        NGram.train(Words(["the cat"])).score("the cat")
