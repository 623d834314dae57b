"""The two runs that docs/examples.md reports."""

import numpy as np
import pytest

import wfst


def test_a_bigram_hmm_counted_from_ewt_tags_its_test_set(data):
    train, test = (
        wfst.read_tagged(data(f"ud-english-ewt/en_ewt-ud-{part}.conllu.gz"))
        for part in ("train", "test")
    )
    assert (len(train), len(test)) == (12_544, 2_077)
    tagger = wfst.Hmm.from_tagged(train, min_count=2, stop=True)
    paths = tagger.decode_batch([[word for word, _ in s] for s in test], skip_impossible=True)
    right = sum(
        guess == tag
        for path, sentence in zip(paths, test, strict=True)
        if path
        for guess, (_, tag) in zip(path.output, sentence, strict=True)
    )
    assert right / sum(map(len, test)) > 0.876  # NLTK's bigram HMM.


def test_the_lambda_phage_genome_trains_and_decodes_as_in_hmmlearn(data):
    peers = pytest.importorskip("hmmlearn.hmm")
    genome = "".join(data("lambda-phage/lambda_virus.fa").read_text().splitlines()[1:])
    tables = (
        [0.5, 0.5],
        [[0.999, 0.001], [0.001, 0.999]],
        [[0.2, 0.3, 0.3, 0.2], [0.3, 0.2, 0.2, 0.3]],
    )
    trained = wfst.train(wfst.Hmm(*tables, symbols="ACGT"), [genome], iterations=30).model
    peer = peers.CategoricalHMM(2, init_params="", n_iter=30, tol=-np.inf, implementation="scaling")
    peer.startprob_, peer.transmat_, peer.emissionprob_ = map(np.array, tables)
    column = np.array([["ACGT".index(base)] for base in genome])
    log, states = peer.fit(column).decode(column)
    path = trained.decode(genome)
    assert path.log_probability == pytest.approx(log, rel=1e-9)
    assert path.output == states.tolist()
    assert 2 <= np.count_nonzero(np.diff(states)) < 20
