import itertools
import math
from collections import Counter, defaultdict

import numpy as np
import pytest

import wfst
from tests.oracles import GRAMMARS, machine, random_sequence, random_tables, walks
from wfst import decoders

pytestmark = pytest.mark.filterwarnings("ignore:the outputs .* are each a good guess")
BIO = ["O", "B-X", "I-X", "B-Y"]


def models(seed):
    """An HMM, one with null transitions and a silent state, one of order 2, and a cascade."""
    start, moves, emissions = random_tables(seed, 3, 2, zeros=0.2)
    names = {"states": "xyz", "symbols": "ab"}
    plain = wfst.Hmm(start, moves, emissions + 0.01 * (emissions < 0.9), **names)
    yield plain
    yield wfst.Hmm(start, moves / 2, plain.emissions, nulls=np.triu(moves, 1) / 2, **names)
    yield plain.with_order(2)
    yield wfst.Cascade(
        plain, machine([(0, 0, a, b, 0.5) for a, b in ("xu", "xv", "yv", "zu")], [0])
    )


def truths(model, observed):
    shares = defaultdict(float)
    for walk in walks(model.compile(), observed):
        shares[walk.output] += walk.probability
    return {output: p / sum(shares.values()) for output, p in shares.items()}


def gaps(labels):
    return itertools.pairwise([None, *labels, None])


def test_minimum_risk_is_the_best_of_all_label_sequences(tier):
    for seed in range(6):
        observed, random = random_sequence(seed, longest=3), np.random.default_rng(seed)
        for model in models(seed):
            names, posterior = decoders.outputs(model), truths(model, observed)
            place = {name: i for i, name in enumerate([*names, None])}
            unary, paired = random.random((len(names),) * 2), random.random((len(place),) * 4)

            def pair_cost(true, guess, paired=paired, place=place):
                return paired[*map(place.get, true + guess)]

            def by_frame(true, guess, unary=unary, place=place):
                return sum(unary[place[a], place[b]] for a, b in zip(true, guess, strict=True))

            def by_gap(true, guess, pair_cost=pair_cost):
                return sum(map(pair_cost, gaps(true), gaps(guess)))

            cases = [
                (decoders.posterior(model, observed), lambda t, g: sum(map(str.__ne__, t, g))),
                (decoders.minimum_risk(model, observed, unary), by_frame),
                (decoders.minimum_risk(model, observed, pair_costs=pair_cost), by_gap),
                (
                    decoders.minimum_risk(model, observed, unary, pair_costs=paired),
                    lambda t, g, a=by_frame, b=by_gap: a(t, g) + b(t, g),
                ),
            ]
            for found, loss in cases:
                risks = {
                    guess: sum(p * loss(true, guess) for true, p in posterior.items())
                    for guess in itertools.product(names, repeat=len(observed))
                }
                assert found.risk == pytest.approx(min(risks.values()))
                assert found.risk == pytest.approx(risks[tuple(found.output)])
                assert found.possible == (tuple(found.output) in posterior)


def test_posterior_decoding_says_when_its_sequence_is_impossible():
    arcs = [(0, 1, "a", "x", 0.4), (1, 3, "a", "x", 1), (0, 2, "a", "y", 0.3), (2, 3, "a", "y", 1)]
    fst = machine([*arcs, (0, 4, "a", "z", 0.3), (4, 3, "a", "y", 1)], [3])
    with pytest.warns(wfst.WfstWarning, match="x y are each a good guess, but no path"):
        found = decoders.posterior(fst, "aa")
    assert (found.output, found.possible) == (["x", "y"], False)
    assert found.posteriors == pytest.approx([0.4, 0.6])


def entity_errors(true, guess):
    """Tokens wrongly in an entity, tokens missed, and misplaced boundaries, from the spans."""

    def edges(labels):
        begins = {i for i, x in enumerate(labels) if x[0] == "B"}
        after = [*labels[1:], "O"]
        return begins | {i + 1 for i, x in enumerate(labels) if x != "O" and after[i][0] != "I"}

    differ = [(a, b) for a, b in zip(true, guess, strict=True) if a[1:] != b[1:]]
    return (
        sum(b != "O" for _, b in differ),
        sum(a != "O" for a, _ in differ),
        len(edges(true) ^ edges(guess)),
    )


def test_bio_costs_count_the_errors_of_the_spans():
    costs, place = decoders.bio_costs(BIO, precision=1, recall=10, boundary=100), [*BIO, None].index
    every = list(itertools.product(BIO, repeat=3))
    valid = [s for s in every if all(b != "I-X" or a in ("B-X", "I-X") for a, b in gaps(s))]
    for true, guess in itertools.product(valid, every):
        total = sum(costs[*map(place, a + b)] for a, b in zip(gaps(true), gaps(guess), strict=True))
        expected = np.dot(entity_errors(true, guess), [1, 10, 100]) if guess in valid else math.inf
        assert total == expected


def test_bio_costs_trade_precision_for_recall():
    hmm, observed = wfst.Hmm(*random_tables(3, 4, 3), states=BIO), [0, 1, 2, 2, 1, 0, 1]
    tagged = []
    for recall in (0.01, 1, 100):
        costs = decoders.bio_costs(hmm, recall=recall, boundary=0)
        output = decoders.minimum_risk(hmm, observed, pair_costs=costs).output
        assert all(b != "I-X" or a in ("B-X", "I-X") for a, b in gaps(output))
        tagged.append(sum(label != "O" for label in output))
    assert tagged[0] == 0 <= tagged[1] <= tagged[2] == len(observed)


def searched(start, moves, emissions, observed, beam, most):
    """Beam search over lists. Returns the best path, and the cells that were kept."""
    column, kept = {None: (1.0, [])}, []
    for t, x in enumerate(observed):
        column = {
            j: max(
                (p * (start if i is None else moves[i])[j] * emissions[j, x], [*path, j])
                for i, (p, path) in column.items()
            )
            for j in range(len(start))
        }
        ranked = sorted(column, key=column.get, reverse=True)
        if t < len(observed) - 1:
            least = column[ranked[0]][0] * math.exp(-beam)
            column = {j: column[j] for j in ranked[:most] if column[j][0] >= least}
        kept.append(list(column))
    return max(column.values())[1], kept


def test_greedy_and_beam_search_match_a_plain_search(tier):
    worse = 0
    for seed in range(20):
        tables, observed = (
            random_tables(seed, 6, 3),
            np.random.default_rng(seed).integers(3, size=5),
        )
        hmm = wfst.Hmm(*tables)
        assert decoders.greedy(hmm, observed).output == searched(*tables, observed, math.inf, 1)[0]
        path = hmm.decode(observed, beam=1.0, max_active=3)
        assert path.output == searched(*tables, observed, 1.0, 3)[0]
        best, kept = searched(*tables, observed, 0.5, 6)
        lattice = hmm.lattice(observed, beam=0.5)
        assert {walk.output for walk in walks(lattice)} == set(itertools.product(*kept))
        assert hmm.score(observed, beam=0.5) == pytest.approx(lattice.score(observed))
        assert hmm.nbest(observed, 2, beam=0.5)[0].output == best
        assert hmm.decode(observed, beam=math.inf) == hmm.decode(observed)
        worse += decoders.greedy(hmm, observed).cost > hmm.decode(observed).cost + 1e-9
    assert worse > 3


def test_a_search_that_was_pruned_says_so_at_a_dead_end():
    fst = machine([(0, 1, "a", "x", 0.9), (0, 2, "a", "y", 0.1), (2, 3, "b", "z", 1)], [3])
    with pytest.raises(wfst.NoPathError, match="pruned: widen beam="):
        decoders.greedy(fst, "ab")
    assert fst.score("ab", beam=1) == -math.inf


def test_paths_are_sampled_from_the_posterior(tier):
    fst = wfst.read(GRAMMARS / "null-arc.att")
    expected = {walk.states: walk.probability / 0.00863233 for walk in walks(fst, "abaa")}
    paths = fst.sample_batch(3000, given="abaa", seed=0)
    drawn = Counter(tuple(path.states) for path in paths)
    assert {states: n / 3000 for states, n in drawn.items()} == pytest.approx(expected, abs=0.025)
    assert paths[0].probability == pytest.approx(expected[tuple(paths[0].states)] * 0.00863233)
    assert paths[0].input == list("abaa")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: decoders.minimum_risk(m, "a"), "give costs="),
        (lambda m: decoders.minimum_risk(m, "a", [[0, 1]]), r"give \(3, 3\), in the order x, y, z"),
        (lambda m: decoders.minimum_risk(m, "a", {("x", "q"): 1}), "has the key"),
        (lambda m: decoders.minimum_risk(m, "a", lambda a, b: math.nan), "NaN"),
        (lambda m: decoders.bio_costs(m), "'x' is not a BIO label"),
        (lambda m: decoders.posterior(wfst.cross("a", "xy"), "a"), "one output for each frame"),
        (lambda m: m.decode("a", beam=-1), "beam is -1"),
        (lambda m: m.sample(given="a", length=1), "leave length= out"),
    ],
)
def test_bad_options_are_refused(call, message):
    with pytest.raises(wfst.InputError, match=message):
        call(next(models(0)))
