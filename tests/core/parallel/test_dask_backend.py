"""The same calls on Dask: a local cluster of real processes, on loopback."""

import operator
import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import wfst
from wfst.core.parallel.shards import Pool, PreparedShards
from wfst.formats.corpora import lines
from wfst.models.linear_chain import crf
from wfst.models.ngram import counting

distributed = pytest.importorskip("distributed")
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as made,
    ):
        yield made


@pytest.fixture(scope="module")
def hmm():
    random = np.random.default_rng(0)
    tables = random.dirichlet(np.ones(4), 4), random.dirichlet(np.ones(5), 4)
    return wfst.Hmm(np.full(4, 0.25), *tables, symbols="abcde")


@pytest.fixture(scope="module")
def sentences():
    random = np.random.default_rng(1)
    return [random.choice(list("aaabbcde"), random.integers(1, 40)).tolist() for _ in range(1200)]


@pytest.fixture
def text(tmp_path, sentences, monkeypatch):
    monkeypatch.setattr(lines, "_SMALLEST", 4000)
    (tmp_path / "t.txt").write_text("".join(" ".join(s) + "\r\n\r\n" for s in sentences))
    return tmp_path / "t.txt"


def same(first, second):
    tables = ("start", "transitions", "emissions")
    return first.log_likelihoods == second.log_likelihoods and all(
        np.array_equal(getattr(first.model, name), getattr(second.model, name)) for name in tables
    )


def test_training_from_files_is_the_same_on_any_workers(client, hmm, sentences, text):
    ways = {"workers": 1}, {"workers": 3}, {"executor": client}
    results = [wfst.train(hmm, wfst.Corpus(text), iterations=3, **way) for way in ways]
    assert same(results[0], results[1])
    assert same(results[0], results[2])
    plain = wfst.train(hmm, sentences, iterations=3)
    assert results[0].model.emissions == pytest.approx(plain.model.emissions, rel=1e-10)


def test_shards_stay_on_the_workers(client, hmm, text):
    def held(_):
        keys = client.has_what().values()
        counts.append([sum(str(key).startswith("_prepare_task") for key in own) for own in keys])
        text.write_text("")  # Nothing reads it again.

    counts, whole = [], wfst.train(hmm, wfst.Corpus(text), iterations=3)
    assert same(
        wfst.train(hmm, wfst.Corpus(text), iterations=3, executor=client, callback=held), whole
    )
    assert min(counts[0]) > 0


def test_a_worker_killed_in_an_iteration_changes_nothing(client, tmp_path):
    fuse, here = tmp_path / "fuse", os.getpid()

    class Fused(wfst.Gaussians):
        def log_densities(self, frames):
            if os.getpid() != here and fuse.exists():
                try:
                    fuse.unlink()
                except FileNotFoundError:  # The other worker got there first.
                    return super().log_densities(frames)
                os.kill(os.getpid(), signal.SIGKILL)
            return super().log_densities(frames)

        def updated(self, statistics):
            new = super().updated(statistics)
            return Fused(new.means, new.covariances)

    hmm = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], Fused([[0.0], [1.0]], [[1.0], [1.0]]))
    frames = list(np.random.default_rng(0).normal(0.5, 1, (200, 100, 1)))
    calm = wfst.train(hmm, frames, iterations=3, executor=client)
    before = set(client.run(os.getpid).values())
    light = lambda so_far: fuse.touch() if so_far.updates == 1 else None  # noqa: E731
    shaken = wfst.train(hmm, frames, iterations=3, executor=client, callback=light)
    client.wait_for_workers(2)
    assert len(before - set(client.run(os.getpid).values())) == 1
    assert shaken.log_likelihoods == calm.log_likelihoods
    assert np.array_equal(shaken.model.emissions.means, calm.model.emissions.means)


def test_labels_weights_and_impossible_sequences_keep_their_places(client, hmm, sentences):
    examples = [wfst.Example(s, weight=1 + i % 3) for i, s in enumerate(sentences)]
    examples[5], examples[900] = (["a", "b"], [0, None]), (["a"], [0, 1])
    options = {"iterations": 2, "skip_impossible": True, "held_out": sentences[:9]}
    there, here = (wfst.train(hmm, examples, executor=e, **options) for e in (client, None))
    assert there.skipped == here.skipped == [900]
    assert there.held_out == pytest.approx(here.held_out, rel=1e-12)
    with pytest.raises(wfst.NoPathError, match=r"^sequences\[900\]"):
        wfst.expected_counts(hmm, examples, executor=client)


def test_an_error_in_a_file_names_its_line(client, hmm, text):
    with text.open("ab") as file:
        file.write(b"a zebra\n")
    with pytest.raises(wfst.UnknownSymbolError, match=r"t\.txt, line 2401: .*zebra"):
        wfst.train(hmm, wfst.Corpus(text), executor=client)
    with text.open("ab") as file:
        file.write(b"caf\xe9\n")
    with pytest.raises(wfst.FormatError, match="line 2402: byte 0xe9"):
        list(wfst.Corpus(text))


def test_batches(client, hmm, sentences, text):
    paths = hmm.decode_batch(sentences)
    for given in sentences, wfst.Corpus(text):
        assert hmm.decode_batch(given, executor=client) == paths
        assert hmm.score_batch(given, executor=client) == pytest.approx(hmm.score_batch(sentences))
    with pytest.raises(wfst.UnknownSymbolError, match=r"^sequences\[1200\]") as caught:
        hmm.decode_batch([*sentences, ["z"]], executor=client)
    assert caught.value.symbol == "z"


def test_ngram_counts_do_not_depend_on_the_shards(client, sentences, text, monkeypatch, tmp_path):
    def arpa(given, **options):
        lm = wfst.NGram.train(given, order=4, smoothing="witten-bell", min_count=3100, **options)
        wfst.write(lm, tmp_path / "m.arpa")
        return (tmp_path / "m.arpa").read_text()

    whole = arpa(sentences)
    monkeypatch.setattr(counting, "_SEQUENCES_PER_SHARD", 100)
    monkeypatch.setattr(counting, "_MAX_UNMERGED", 0)
    monkeypatch.setattr("wfst.models.ngram.trie._KEYS_PER_THREAD", 50)
    assert arpa(sentences, workers=3) == arpa(wfst.Corpus(text), executor=client) == whole


def test_a_crf_is_the_same_to_the_last_digit(client, sentences, monkeypatch):
    monkeypatch.setattr(crf, "_FEWEST_FRAMES", 100)
    tagged = [[(w, {"X", "Y"} if w == "e" else "XY"[w > "a"]) for w in s] for s in sentences[:60]]
    ways = {"workers": 1}, {"workers": 2}, {"executor": client}
    taggers = [wfst.CrfTagger.train(tagged, iterations=4, **way) for way in ways]
    assert taggers[0].history == taggers[1].history == taggers[2].history
    assert taggers[0].tag_batch(sentences, executor=client) == taggers[0].tag_batch(sentences)


def test_commands_take_a_scheduler(client, hmm, text, tmp_path):
    def printed(*arguments):
        command = [sys.executable, "-m", "wfst", *map(str, arguments)]
        return subprocess.run(
            command, capture_output=True, text=True, check=True, cwd=tmp_path
        ).stdout

    wfst.write(hmm, tmp_path / "m.wfst")
    there = "--scheduler", client.scheduler.address
    assert printed("decode", "m.wfst", "--input", text, *there) == printed(
        "decode", "m.wfst", "--input", text
    )
    logs = printed("train", "m.wfst", "--input", text, "--iterations", 1, "-o", "t.wfst", *there)
    wanted = wfst.train(hmm, wfst.Corpus(text), iterations=1).log_likelihoods
    assert list(map(float, logs.split()[1::2])) == pytest.approx(wanted)


def test_odd_input_is_taken_as_on_threads(client, sentences, tmp_path):
    lm = wfst.NGram.train(map(iter, sentences), smoothing="witten-bell", executor=client)
    assert lm.num_ngrams == wfst.NGram.train(sentences, smoothing="witten-bell").num_ngrams
    (tmp_path / "u.txt").write_text("café\n", "utf-8")
    misread = wfst.Corpus(tmp_path / "u.txt", encoding="cp1252")
    with pytest.warns(wfst.WfstWarning, match="looks like UTF-8"):
        wfst.NGram.train(misread, smoothing="witten-bell", executor=client)
    frames = [[]] * 3000 + [np.random.default_rng(0).normal(size=(50, 2))]
    start = wfst.Hmm.from_data(frames[-1:], 2)
    assert wfst.train(start, frames, iterations=1, restarts=1, executor=client).updates == 1


def test_a_closed_client_and_a_wrong_address_are_refused(client, hmm):
    from wfst.core.parallel.dask_backend import connect_client

    with connect_client(client.scheduler.address) as own:
        pass
    with pytest.raises(wfst.WfstError, match="closed"):
        hmm.score_batch(["a"], executor=own)
    for address in "", client.scheduler.address.replace("tcp", "foo"):
        with (
            pytest.raises(wfst.InputError, match="not a scheduler's address"),
            connect_client(address),
        ):
            pass


def test_a_corpus_is_read_alike_in_shards_and_names_its_lines(hmm, text, tmp_path):
    text.write_text("a b\n" * 3000 + '"a"\t"b"\n' * 3000)
    assert list(wfst.Corpus(text))[-1] == ['"a"', '"b"']
    with pytest.raises(wfst.UnknownSymbolError, match=r"t\.txt, line 3001"):
        hmm.score_batch(wfst.Corpus(text))


def test_another_executor_is_refused(hmm):
    with pytest.raises(wfst.InputError, match=r"dask\.distributed\.Client"):
        hmm.score_batch(["a"], executor=4)


def test_a_workers_threads_prepare_and_reduce_their_shards_together():
    def meet(*arguments):
        """Return only once four threads of this worker are here."""
        gate = vars(sys).setdefault("gate_of_four", threading.Barrier(4))
        gate.wait(timeout=60)
        return arguments[-1]

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=4, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        pool = Pool(client=client)
        assert PreparedShards(pool, meet, None, [1, 2, 3, 4]).reduce(meet, None, operator.add) == 10
        assert list(pool.map(meet, None, range(8))) == list(range(8))
