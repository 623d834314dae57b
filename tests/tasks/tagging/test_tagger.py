"""The one interface, against enumeration of every tagging."""

import math
import pickle
from functools import cache, partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from wfst import CrfTagger, HmmTagger, PerceptronTagger
from wfst.tasks.tagging.sentences import corpus_of

TEXT = """Ann/B-PER Lee/I-PER flew/O to/O Rome/B-LOC
Rome/B-LOC saw/O Lee/B-PER
Lee/B-PER Ann/I-PER saw/O New/B-LOC Rome/I-LOC
to/O Ann/B-PER"""
CORPUS = [[tuple(token.split("/")) for token in line.split()] for line in TEXT.splitlines()]
WORDS = ["Lee", "Rome", "saw", "Zed"]
KINDS = {
    "crf": CrfTagger.train,
    "perceptron": PerceptronTagger.train,
    "trigram": HmmTagger.train,
    "bigram": partial(HmmTagger.train, ngram=2),
}


@cache
def trained(kind):
    return KINDS[kind](CORPUS)


@pytest.fixture(params=KINDS)
def tagger(request):
    return trained(request.param)


def is_bio(tags):
    return all(b[0] != "I" or a[1:] == b[1:] for a, b in zip(("O", *tags), tags, strict=False))


def enumerated(tagger, words):
    """Walk the model's graph for each tagging, with no dynamic programming."""
    graph = tagger._engine.graph
    costs = tagger._token_costs(wfst.tasks.tagging.sentences.corpus_of([words]), None)
    weights = {}
    for numbers in product(range(len(tagger.tags)), repeat=len(words)):
        state, cost = graph.start, 0.0
        for t, k in enumerate(numbers):
            arc = graph.offsets[state] + k
            state, cost = graph.targets[arc], cost + graph.costs[arc] + costs[t, k]
        if cost + graph.finals[state] < math.inf:
            weights[*(tagger.tags[k] for k in numbers),] = math.exp(-cost - graph.finals[state])
    return normalized(weights)


def normalized(weights):
    total = sum(weights.values())
    return {tags: weight / total for tags, weight in weights.items()}


def marginals_of(tagger, chances):
    return sum(p * (np.array(tags)[:, None] == tagger.tags) for tags, p in chances.items())


@pytest.mark.parametrize("forced", [None, {1: "I-PER"}, [None, {"O", "B-LOC"}, None, "O"]])
def test_answers_match_enumeration(tagger, forced):
    chances = enumerated(tagger, WORDS)
    assert set(chances) == set(filter(is_bio, product(tagger.tags, repeat=4)))
    for i, given in forced.items() if isinstance(forced, dict) else enumerate(forced or ()):
        allowed = {given} if isinstance(given, str) else given or tagger.tags
        chances = normalized({tags: p for tags, p in chances.items() if tags[i] in allowed})
    ranked, marginals = sorted(chances.values(), reverse=True), marginals_of(tagger, chances)
    best = tagger.tag(WORDS, forced=forced)
    assert chances[*best,] == pytest.approx(ranked[0])
    assert_allclose(tagger.marginals(WORDS, forced=forced), marginals, atol=1e-12)
    shares = [marginals[t, tagger.tags.index(tag)] for t, tag in enumerate(best)]
    assert tagger.confidences(WORDS, forced=forced) == [
        *zip(best, map(pytest.approx, shares), strict=True)
    ]
    for n in (1, 2, 7, 1000):
        found = tagger.nbest(WORDS, n, forced=forced)
        assert len({tuple(each.tags) for each in found}) == len(found)
        assert [math.exp(each.log_probability) for each in found] == pytest.approx(ranked[:n])
        assert [chances[*each.tags,] for each in found] == pytest.approx(ranked[:n])

    def risk(guess, cost):
        return sum(p * sum(map(cost, true, guess)) for true, p in chances.items())

    def missing(true, guess):
        return (true != guess) * (9.0 if guess == "O" else 1.0)

    for options, cost in ({"decoder": "posterior"}, str.__ne__), ({"costs": missing}, missing):
        guess = tuple(tagger.tag(WORDS, forced=forced, **options))
        assert guess in chances
        assert risk(guess, cost) == pytest.approx(min(risk(other, cost) for other in chances))


def test_costs_on_pairs_give_the_tagging_of_least_risk(tagger):
    words = WORDS[:3]
    chances, costs = enumerated(tagger, words), wfst.decoders.bio_costs(tagger.tags, recall=4)

    def pairs(tags):
        places = [-1, *map(tagger.tags.index, tags), -1]
        return places[:-1], places[1:]

    risks = {
        g: sum(p * costs[*pairs(t), *pairs(g)].sum() for t, p in chances.items()) for g in chances
    }
    empty, guess = tagger.tag_batch([[], words], pair_costs=costs)
    assert (empty, risks[*guess,]) == ([], pytest.approx(min(risks.values())))


def test_the_lattice_composes_with_a_constraint(tagger):
    lattice, chances = tagger.lattice(WORDS), enumerated(tagger, WORDS)
    assert lattice.path_sum(wfst.semirings.REAL) == pytest.approx(1)
    no_people = wfst.union(*(wfst.acceptor([tag]) for tag in ("O", "B-LOC", "I-LOC"))).closure()
    kept = {tags: p for tags, p in chances.items() if "B-PER" not in tags}
    path = (lattice @ no_people).shortest_path()
    assert (path.input, path.probability) == (WORDS, pytest.approx(max(kept.values())))
    assert kept[*path.output,] == pytest.approx(path.probability)


def test_a_saved_tagger_gives_the_same_answers(tagger, tmp_path):
    wfst.write(tagger, tmp_path / "t.wfst")
    for copy in wfst.read(tmp_path / "t.wfst"), pickle.loads(pickle.dumps(tagger)):
        assert type(copy) is type(tagger)
        assert copy.nbest(WORDS, 5) == tagger.nbest(WORDS, 5)
        assert copy.evaluate(CORPUS) == tagger.evaluate(CORPUS)


def test_a_batch_is_its_sentences_whatever_the_shards(tagger, monkeypatch):
    monkeypatch.setattr("wfst.tasks.tagging.tagger.CELLS_PER_SHARD", 50)
    batch = [[], WORDS, ["", "<eps>", "a\0b"], [], ["Rome"], WORDS[::-1], []]
    assert tagger.tag_batch(batch, workers=2) == list(map(tagger.tag, batch))
    assert tagger.tag_batch([]) == []
    assert tagger.nbest([], 3) == [wfst.Tagging([], [], pytest.approx(0))]
    assert tagger.marginals([]).shape == (0, 5)
    assert tagger.nbest(["Ro\u0301me"], 2) == tagger.nbest(["R\u00f3me"], 2)


@pytest.mark.parametrize(
    ("sentence", "forced", "error", "message"),
    [
        ("Lee saw", None, wfst.InputError, "text.split"),
        ([("Lee", "B-PER")], None, wfst.InputError, r"sentences\[0\]\[0\].*give a word"),
        (["Lee"], ["PER"], wfst.InputError, "the tag 'PER'; use: B-LOC"),
        (["Lee"], {1: "O"}, wfst.InputError, "has 1 tokens"),
        (["to", "Lee"], ["O", "I-PER"], wfst.NoPathError, "force fewer"),
    ],
)
def test_bad_input_is_named(tagger, sentence, forced, error, message):
    with pytest.raises(error, match=message):
        tagger.tag(sentence, forced=forced)


@pytest.mark.parametrize(
    ("sentence", "forced", "error", "token"),
    [
        (["to", 7], None, wfst.InputError, 1),
        (["to", "Lee"], [None, "PER"], wfst.InputError, 1),
        (["to", "Lee"], [None, 1.5], wfst.InputError, 1),
        (["to", "Lee"], ["O"], wfst.InputError, None),
        (["to", "Lee"], ["O", "I-PER"], wfst.NoPathError, None),
    ],
)
def test_an_error_has_its_place_in_the_whole_batch(
    tagger, sentence, forced, error, token, monkeypatch
):
    monkeypatch.setattr("wfst.tasks.tagging.tagger.CELLS_PER_SHARD", 50)
    with pytest.raises(error) as caught:
        tagger.tag_batch([*[WORDS] * 5, [], sentence], forced=[*[None] * 6, forced])
    found = caught.value
    assert (found.argument, found.index, found.token) == ("sentences", 6, token)
    assert "sentences[" not in found.problem


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pair", ["Bo", (7, "O"), ("Bo", "<eps>"), ("Bo", set())])
def test_an_error_in_training_has_its_sentence_and_token(kind, pair):
    with pytest.raises(wfst.InputError) as caught:
        KINDS[kind]([*CORPUS, [], [("to", "O"), pair]])
    assert (caught.value.argument, caught.value.index, caught.value.token) == ("sentences", 5, 1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("given", "learned"),
    [
        ("I-X I-X B-X O I-Y", "B-X I-X B-X O B-Y"),
        ("B-X I-X E-X S-X O", "B-X I-X E-X S-X O"),
        ("I O I I O", "I O I I O"),
    ],
)
def test_entity_schemes_are_told_from_the_tags(kind, given, learned):
    words = list("abcde")
    tagger = KINDS[kind]([words] * 5, [given.split()] * 5)
    assert tagger.tag(words) == learned.split()
    assert tagger.evaluate([words], [given.split()]).accuracy == 1
    if "S-X" in given:
        assert {tuple(each.tags) for each in tagger.nbest(["b"], 9)} == {("S-X",), ("O",)}


def test_one_stray_tag_among_entities_gets_a_warning():
    with pytest.warns(wfst.WfstWarning, match="because of these: PER"):
        HmmTagger.train([*CORPUS, [("Bo", "PER")]])


def test_entities_are_counted_as_conlleval_does():
    truth = ["B-X", "I-X", "O", "I-Y", "B-Y", "O", "B-X", "I-Y"]
    guess = ["B-X", "O", "O", "B-Y", "B-Y", "B-X", "B-X", "I-X"]
    tagger = HmmTagger.train([list("abcdefgz")], [guess])
    found = tagger.evaluate([list("abcdefgh")], [truth], forced=[guess])
    assert (found.precision, found.recall, found.f1) == pytest.approx((2 / 5, 2 / 5, 2 / 5))
    assert found.by_type["Y"] == pytest.approx((1, 2 / 3, 0.8, 3))
    assert (found.accuracy, found.unknown, found.known_accuracy) == (5 / 8, 1, 5 / 7)
    assert found.confusions == [("I-X", "O", 1), ("O", "B-X", 1), ("B-Y", "I-X", 1)]


@pytest.mark.parametrize(("kind", "least"), [("trigram", 0.928), ("perceptron", 0.947)])
@pytest.mark.slow
def test_english_parts_of_speech(data, kind, least):
    train, test = (
        wfst.read_tagged(data(f"ud-english-ewt/en_ewt-ud-{part}.conllu.gz"))
        for part in ("train", "test")
    )
    options = {"iterations": 4} if kind == "perceptron" else {}
    assert KINDS[kind](train, **options).evaluate(test).accuracy >= least


@pytest.mark.slow
def test_named_entities_in_tweets(data):
    train, test = (wfst.read_tagged(data(f"wnut17/{part}.conll.gz")) for part in ("train", "test"))
    assert (len(train), len(test)) == (3394, 1287)
    assert PerceptronTagger.train(train).evaluate(test).f1 >= 0.19


@pytest.mark.parametrize("kind", KINDS)
def test_one_sentence_gets_the_costs_and_tags_that_it_gets_in_a_batch(tier, kind):
    tagger, random = trained(kind), np.random.default_rng(0)
    words = [*WORDS, "to", "ANN", "", "x", "flown", "Rome\u0301", "Rom\xe9", "a\0b", "\u4e2d", "R2"]
    words += [f"Le{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]
    sentences = [random.choice(words, size).tolist() for size in (3, 0, 1, 12, 128, 129, 5, 2)]
    table, rows = tagger._costs(corpus_of(sentences))
    alone = [tagger._costs(corpus_of([sentence])) for sentence in sentences]
    costs = np.concatenate([each.matrix()[its_rows] for each, its_rows in alone])
    assert costs.tolist() == table.matrix()[rows].tolist()
    assert list(map(tagger.tag, sentences)) == tagger.tag_batch(sentences)
