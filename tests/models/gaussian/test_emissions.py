import itertools
import math
from contextlib import nullcontext

import numpy as np
import pytest
from hmmlearn import hmm as peer
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, poisson

import wfst
from tests.oracles import random_tables
from wfst import GaussianMixtures, Gaussians, Hmm

KINDS = list(itertools.product(["diagonal", "full"], [1, 2]))


def random_hmm(seed, covariance="diagonal", mixtures=1, states=3, size=3, **options):
    random, shape = np.random.default_rng(seed), (states, mixtures)[: 1 + (mixtures > 1)]
    means, roots = 2 * random.normal(size=(*shape, size)), random.normal(size=(*shape, size, size))
    spreads = roots @ np.swapaxes(roots, -1, -2) / 2 + np.eye(size) / 2
    spreads = spreads if covariance == "full" else np.diagonal(spreads, axis1=-1, axis2=-2)
    emissions = (
        GaussianMixtures(random.dirichlet(np.ones(mixtures) * 5, states), means, spreads, **options)
        if mixtures > 1
        else Gaussians(means, spreads, **options)
    )
    return Hmm(*random_tables(seed, states, 1)[:2], emissions)


def sampled(hmm, count=6, length=50):
    return [np.array(path.input) for path in hmm.sample_batch(count, length=length, seed=0)]


@pytest.mark.parametrize(("covariance", "mixtures"), KINDS)
def test_scores_paths_and_posteriors_match_hmmlearn(kernel, covariance, mixtures):
    hmm = random_hmm(0, covariance, mixtures)
    theirs, (frames,) = hmm.to_hmmlearn(), sampled(hmm, 1)
    assert hmm.score(frames) == pytest.approx(theirs.score(frames))
    assert hmm.decode(frames).output == theirs.predict(frames).tolist()
    assert_allclose(hmm.posteriors(frames), theirs.predict_proba(frames), atol=1e-12)


@pytest.mark.parametrize(("covariance", "mixtures"), KINDS)
def test_training_matches_hmmlearn_from_the_same_start(covariance, mixtures):
    hmm, data = random_hmm(1, covariance, mixtures), sampled(random_hmm(0, covariance, mixtures))
    iterations = 4 if mixtures == 1 else 1
    theirs = hmm.to_hmmlearn().set_params(n_iter=iterations, tol=-np.inf, min_covar=0)
    theirs.covars_prior = 0 if mixtures == 1 else None
    theirs.fit(np.concatenate(data), list(map(len, data)))
    theirs, ours = Hmm.from_hmmlearn(theirs), wfst.train(hmm, data, iterations=iterations).model
    assert_allclose(ours.transitions, theirs.transitions)
    assert_allclose(ours.emissions.means, theirs.emissions.means)
    expected = theirs.emissions.covariances
    if mixtures > 1:  # hmmlearn's mixtures take their second moments about the old means.
        assert_allclose(ours.emissions.weights, theirs.emissions.weights)
        step = ours.emissions.means - hmm.emissions.means
        expected = expected - (
            step[..., None] * step[..., None, :] if covariance == "full" else step**2
        )
    assert_allclose(ours.emissions.covariances, expected, 1e-6)


@pytest.mark.parametrize("kind", ["spherical", "diag", "full", "tied"])
@pytest.mark.parametrize("family", [peer.GaussianHMM, peer.GMMHMM])
def test_every_covariance_type_of_hmmlearn_converts(family, kind):
    frames = np.concatenate(sampled(random_hmm(0)))
    options = {"n_mix": 3} if family is peer.GMMHMM else {}
    theirs = family(2, covariance_type=kind, n_iter=2, random_state=0, **options).fit(frames)
    assert Hmm.from_hmmlearn(theirs).score(frames) == pytest.approx(theirs.score(frames))


@pytest.mark.parametrize(("covariance", "mixtures"), KINDS)
def test_missing_values_are_integrated_out_and_training_still_climbs(covariance, mixtures):
    hmm, data = random_hmm(1, covariance, mixtures), sampled(random_hmm(0, covariance, mixtures))
    random = np.random.default_rng(0)
    for frames in data:
        frames[random.random(frames.shape) < 0.3] = np.nan
    emissions, frame = hmm.emissions, np.array([0.3, np.nan, -1.0])
    weights = emissions.weights[0] if mixtures > 1 else [1]
    spreads = emissions.covariances[0].reshape(mixtures, 3, -1)
    density = sum(
        w
        * multivariate_normal(mean[::2], s[::2, ::2] if covariance == "full" else s[::2, 0]).pdf(
            frame[::2]
        )
        for w, mean, s in zip(weights, emissions.means[0].reshape(-1, 3), spreads, strict=True)
    )
    assert emissions.log_densities([frame])[0, 0] == pytest.approx(math.log(density))
    assert hmm.score([None, frame]) == pytest.approx(
        Hmm(hmm.start @ hmm.transitions, hmm.transitions, emissions).score([frame])
    )
    result = wfst.train(hmm, data, iterations=8)
    assert np.diff(result.log_likelihoods).min() > 0
    assert result.model.score_batch(data).sum() == pytest.approx(result.log_likelihoods[-1])


def test_with_missing_values_a_full_gaussian_ends_at_the_maximum():
    frames = np.random.default_rng(0).multivariate_normal([1, 2], [[1, 0.8], [0.8, 1]], 60)
    frames[:20, 1] = np.nan
    start = Hmm([1], [[1]], Gaussians([[0, 0]], [np.eye(2)]))
    fitted = wfst.train(start, [frames], iterations=80).model.emissions
    slope, intercept = np.polyfit(*frames[20:].T, 1)  # The closed form (Anderson 1957).
    mean, variance = frames[:, 0].mean(), frames[:, 0].var()
    assert_allclose(fitted.means, [[mean, intercept + slope * mean]])
    assert_allclose(fitted.covariances[0, 0], [variance, slope * variance])


@pytest.mark.parametrize(("covariance", "mixtures"), KINDS)
def test_variances_stay_above_the_floor_on_degenerate_data(covariance, mixtures):
    data = [np.repeat([[1.0, 2, 5], [3, 6, 5]], 10, axis=0)]
    for floor in (0.25, None):
        start = random_hmm(0, covariance, mixtures, floor=floor)
        with nullcontext() if floor else pytest.warns(wfst.WfstWarning, match="collapsed"):
            result = wfst.train(start, data, iterations=8)
        spreads = result.model.emissions.covariances
        least = np.linalg.eigvalsh(spreads).min() if covariance == "full" else spreads.min()
        assert least == pytest.approx(floor or 1e-6)
        assert np.diff(result.log_likelihoods).min() > -1e-7


def test_data_far_from_zero_and_states_far_apart_lose_no_precision():
    noise = np.random.default_rng(0).normal(size=(2, 40, 1))
    means = np.array([1e9, 1e9 + 3, -1e7])
    hmm = Hmm(*random_tables(0, 3, 1)[:2], Gaussians(means, 1.0, floor=1e-3))
    data = [noise[0] + 1e9, noise[1] - 1e7]
    frames = np.concatenate(data)
    expected = -0.5 * ((frames - means) ** 2 + math.log(2 * math.pi))
    assert_allclose(hmm.emissions.log_densities(frames), expected, 1e-11)
    fitted = wfst.train(hmm, data, iterations=1).model.emissions
    assert fitted.covariances[2, 0] == pytest.approx(data[1].var(), 1e-9)


@pytest.mark.parametrize(("covariance", "mixtures"), KINDS)
def test_samples_have_the_models_moments(covariance, mixtures):
    emissions = random_hmm(0, covariance, mixtures).emissions
    vectors = emissions.sample(np.ones(40_000, int), np.random.default_rng(0))
    again = emissions.updated(emissions.statistics(vectors, np.eye(3)[[1] * len(vectors)]))
    assert_allclose(again.means, emissions.means, atol=0.06)
    assert_allclose(again.covariances, emissions.covariances, atol=0.15)


class Poissons:
    def __init__(self, rates):
        self.rates = np.array(rates, float)

    def log_densities(self, frames):
        return poisson.logpmf(frames, self.rates)

    def statistics(self, frames, posteriors):
        return np.array([posteriors.sum(axis=0), frames[:, 0] @ posteriors])

    def updated(self, statistics):
        return Poissons(statistics[1] / statistics[0])


def test_a_users_own_emissions_train_as_hmmlearns_do(tmp_path):
    counts = np.random.default_rng(0).poisson(np.repeat([2, 9, 2], 20))
    start, moves, _ = random_tables(0, 2, 1)
    theirs = peer.PoissonHMM(2, init_params="", n_iter=5, tol=-np.inf)
    theirs.startprob_, theirs.transmat_, theirs.lambdas_ = start, moves, np.array([[1.0], [5.0]])
    ours = wfst.train(Hmm(start, moves, Poissons([1, 5])), [counts], iterations=5).model
    assert_allclose(ours.emissions.rates, theirs.fit(counts[:, None]).lambdas_[:, 0])
    with pytest.raises(wfst.FormatError, match="holds no code"):
        wfst.write(ours, tmp_path / "own.wfst")
    with pytest.raises(wfst.InputError, match=r"shape \(1, 3\).*2 emitting states"):
        Hmm(start, moves, Poissons([1, 2, 3])).score([1])


def test_gaussians_train_through_a_lexicon_from_transcripts(route):
    hmm = Hmm([0.5, 0.5], [[0.5, 0.5]] * 2, Gaussians([0.0, 0.0], 9.0), states="ab")
    a, b = wfst.acceptor("a").plus(), wfst.acceptor("b").plus()
    words = wfst.cross(a + b, ["up"]) | wfst.cross(b + a, ["down"])
    data = [([-3.0, -3.2, 3.1, 2.9, 3.0], ["up"]), ([3.2, 2.8, -2.8], ["down"])]
    model = wfst.train(wfst.Cascade(hmm, words), data, normalize=["joint", "fixed"]).model
    assert_allclose(model.stages[0].emissions.means, [[-3], [3]])
    assert model.decode([3.0, -3.0]).output == ["down"]


def test_labelled_vectors_give_each_states_own_moments(kernel):
    frames, labels = np.random.default_rng(0).normal(size=(30, 3)), np.arange(30) % 3
    for hard in (False, True):
        model = wfst.train(random_hmm(0), [(frames, labels)], iterations=1, hard=hard).model
        assert_allclose(model.emissions.means, [frames[i::3].mean(axis=0) for i in range(3)])
        assert_allclose(model.emissions.covariances, [frames[i::3].var(axis=0) for i in range(3)])


def test_the_result_depends_on_neither_threads_nor_order():
    hmm, data = random_hmm(1), sampled(random_hmm(0), 40, 250)
    one, two = (wfst.train(hmm, data, iterations=2, workers=w).log_likelihoods for w in (1, 2))
    assert one == two == pytest.approx(wfst.train(hmm, data[::-1], iterations=2).log_likelihoods)


@pytest.mark.parametrize(("covariance", "mixtures"), KINDS)
def test_a_file_holds_the_densities(tmp_path, covariance, mixtures):
    hmm = random_hmm(0, covariance, mixtures, floor=0.5)
    wfst.write(wfst.Cascade(hmm, wfst.acceptor([0, 2])), tmp_path / "m.wfst")
    back, (frames,) = wfst.read(tmp_path / "m.wfst").stages[0], sampled(hmm, 1)
    assert (back.score(frames), back.emissions.floor.tolist()) == (hmm.score(frames), [0.5] * 3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Gaussians([[0, 0]], [[1, 0]]), r"covariances\[0, 1\] is 0"),
        (lambda: Gaussians([[0, 0]], [[[1, 2], [2, 1]]]), "not positive definite"),
        (lambda: Gaussians([[0, 0]], [[[1, 0.5], [0, 1]]]), "not symmetric"),
        (lambda: Gaussians([[0, math.nan]], 1), r"means\[0, 1\] is nan"),
        (lambda: Gaussians([[0, 0]], [1, 1, 1]), r"give \(1, 2\) for variances"),
        (lambda: Gaussians([0], 1, floor=0), "floor is 0"),
        (lambda: GaussianMixtures([[0.5, 0.6]], [[0, 1]], 1), "sums to 1.1"),
        (lambda: Hmm([1], [[1]], Gaussians([0, 1], 1)), "do not fit the 1 states"),
        (lambda: random_hmm(0).score(np.zeros((4, 2))), "have 3 dimensions"),
        (lambda: random_hmm(0).score("abc"), "reads vectors"),
        (lambda: random_hmm(0).score([[0, 0, math.inf]]), r"frames\[0, 2\] is inf"),
        (lambda: random_hmm(0).compile(), "no finite machine"),
        (lambda: wfst.train(random_hmm(0), np.zeros((4, 3))), r"give \[frames\]"),
        (
            lambda: wfst.train(random_hmm(0), [np.zeros((4, 3)), np.zeros((4, 2))]),
            r"sequences\[1\]",
        ),
        (lambda: wfst.train(random_hmm(0), [[[0, 0, 0]], [[0, -math.inf, 0]]]), r"sequences\[1\]"),
        (lambda: Hmm.from_hmmlearn(peer.GaussianHMM(2)), "has no means_"),
        (lambda: Hmm([1], [[0.5]], [[1]], stop=[0.5]).to_hmmlearn(), "no stop probabilities"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(wfst.InputError, match=message):
        make()


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
@pytest.mark.parametrize(("narrow", "far"), [(0.1, 3000), (1e-3, 1e6), (1e-5, 1e3)])
def test_the_default_floor_leaves_a_narrow_state_alone(covariance, narrow, far):
    noise = np.random.default_rng(0).normal(size=(2, 200, 2))
    parts = noise[0] * narrow, noise[1] * 5 + far
    data = [np.concatenate(parts)]
    for result in (
        wfst.train(Hmm.from_data(data, 2, covariance=covariance), data),
        wfst.segmental_kmeans(data, 2, covariance=covariance),
    ):
        fitted = result.model.emissions
        for state, part in zip(np.argsort(fitted.means[:, 0]), parts, strict=True):
            expected = np.cov(part.T, bias=True) if covariance == "full" else part.var(axis=0)
            assert_allclose(fitted.covariances[state], expected, 1e-5)


def test_a_narrow_state_inside_a_broad_one_is_fitted():
    noise = np.random.default_rng(0).normal(size=(2, 200))
    data = [np.concatenate([noise[0] * 1e-5, noise[1]])]
    start = Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], Gaussians([0, 0], [0.01, 1]))
    result = wfst.train(start, data)
    assert result.model.emissions.covariances[0, 0] == pytest.approx(data[0][:200].var(), 1e-3)
    assert np.diff(result.log_likelihoods).min() > -1e-7


@pytest.mark.parametrize("kind", ["tied", "spherical"])
def test_shared_covariances_train_as_in_hmmlearn(kind, tmp_path):
    frames = np.concatenate(sampled(random_hmm(0)))
    theirs = peer.GaussianHMM(3, kind, n_iter=3, tol=-np.inf, random_state=0, covars_prior=0)
    theirs.fit(frames)
    wfst.write(Hmm.from_hmmlearn(theirs), tmp_path / "hmm.wfst")
    ours = wfst.train(wfst.read(tmp_path / "hmm.wfst"), [frames], iterations=3).model.to_hmmlearn()
    theirs.set_params(init_params="").fit(frames)
    assert ours.covariance_type == kind
    assert_allclose(ours.means_, theirs.means_, 1e-6)
    assert ours.score(frames) == pytest.approx(theirs.score(frames))


@pytest.mark.parametrize("kind", ["tied", "spherical"])
def test_shared_covariances_of_mixtures_stay_shared(kind):
    frames = np.concatenate(sampled(random_hmm(0)))
    theirs = peer.GMMHMM(2, 2, covariance_type=kind, n_iter=1, random_state=0).fit(frames)
    result = wfst.train(Hmm.from_hmmlearn(theirs), [frames], iterations=4, restarts=1)
    assert np.diff(result.log_likelihoods).min() > 0
    # hmmlearn's form has room for just one of the shared values.
    assert result.model.to_hmmlearn().score(frames) == pytest.approx(result.model.score(frames))


@pytest.mark.parametrize(
    "option",
    [
        {"pseudocount": {"emission": 1000}},
        {"pseudocount": lambda p: 5.0 * (p.kind == "emission")},
        {"tied": lambda p: "all" if p.kind == "emission" else None},
        {"tied": lambda p: p.input if p.kind == "emission" else None},
        {"patience": 5},
    ],
)
def test_an_option_that_has_no_effect_warns(option):
    hmm = random_hmm(0)
    with pytest.warns(wfst.WfstWarning, match=f"{next(iter(option))}= has no effect"):
        wfst.train(hmm, sampled(hmm), iterations=1, **option)


def test_options_for_the_transitions_of_a_gaussian_model_do_not_warn():
    hmm = random_hmm(0)
    for tied in (
        lambda p: "stay" if p.source == p.target else None,
        lambda p: (
            (p.kind, p.source, p.target) if p.kind == "start" else frozenset([p.source, p.target])
        ),
    ):
        assert wfst.train(hmm, sampled(hmm), iterations=1, pseudocount=1, tied=tied).updates == 1


def test_a_full_covariance_fit_of_tiny_numbers_is_the_scaled_fit():
    frames = np.random.default_rng(0).normal(size=(60, 2))
    fits = []
    for scale in (1.0, 1e-100):
        means, covariances = scale * np.eye(2), scale**2 * np.array([np.eye(2)] * 2)
        hmm = Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], Gaussians(means, covariances))
        fits.append(wfst.train(hmm, [scale * frames], iterations=3).model.emissions.means / scale)
    assert_allclose(*fits)
