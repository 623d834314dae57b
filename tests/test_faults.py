"""Ctrl-C, many threads on one model, and a composition that would not fit."""

import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import wfst
from tests.oracles import GRAMMARS

# Each job would take hours, so that it ends at all shows that Ctrl-C stopped it.
_SLOW = """
import numpy as np, wfst
n = 20_000
ends = np.random.default_rng(0).integers(n, size=(2, 20 * n))
ones = np.ones(20 * n, int)
fst = wfst.Fst.from_arrays(*ends, ones, ones, 3.0 * ones, start=0, finals={1: 0}, weights="cost")
long = np.ones(3_000_000, int)
"""
ENDLESS = {
    "one sequence": _SLOW + "fst.score(long[:99]); ready(); fst.score(long)",
    "threads": _SLOW + "fst.score(long[:99]); ready(); fst.score_batch([long] * 3, workers=2)",
    "a kernel that never returns": """
import numpy as np
from wfst.core.kernel import run
from wfst.machines.fst import graph_of
from wfst.search.checkpointed import _root
from wfst.algorithms.epsilon_closure import new_active_states
import wfst
tokens = new_active_states(graph_of(wfst.acceptor("a")), 4, paths=True)
tokens.arcs[:], tokens.parents[:] = -1, 0
run(_root, 10**9, tokens, 0)
tokens.arcs[:] = 0
ready(); run(_root, 10**9, tokens, 0)
""",
}


def interrupted(script):
    """Send Ctrl-C half a second after `ready()`. Returns the status and the standard error."""
    head = (
        "import signal, threading; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "ready = threading.Timer(0.5, lambda: print(flush=True)).start\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", head + script], **pipes) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=120)[1]
            return process.returncode, errors
        finally:
            process.kill()


@pytest.mark.parametrize("job", ENDLESS)
def test_ctrl_c_stops(job):
    assert interrupted(ENDLESS[job])[1].endswith("KeyboardInterrupt\n")


def test_ctrl_c_ends_a_command_that_is_deep_in_native_code():
    script = """
import hashlib, wfst.cli.app
wfst.cli.app.build_app = lambda _: (ready(), hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1))
wfst.cli.main()
"""
    assert interrupted(script) == (130, "")


def _questions():
    words, texts = ["time", "flies", "like", "an", "arrow"], ["time flies", "like an arrow"]
    hmm, corpus = wfst.read(GRAMMARS / "time-flies.hmm"), [[("time", "N"), ("flies", "V")]]
    lm = wfst.NGram.train(wfst.Words(texts), smoothing="witten-bell")
    spelled = wfst.Cascade(wfst.edit_transducer("acemt"), wfst.union("cat", "meat"))
    lexicon = wfst.speech.Lexicon({"no": "n o", "on": "o n"})
    graph = wfst.speech.DecodingGraph(wfst.speech.ctc_topology("-no"), lexicon, ["no", "on"])
    scores = np.random.default_rng(0).normal(size=(12, 3))
    yield hmm, lambda m, k: (m.decode(words[:k]).output, m.posteriors(words[:k]).round(9).tolist())
    yield hmm.compile(), lambda m, k: [p.output for p in m.nbest(words[:k], 2)]
    yield spelled, lambda m, k: m.decode("tamec"[:k]).cost
    yield lm, lambda m, k: (round(m.score(words[:k]), 9), m.decode(words[:k]).output)
    yield wfst.Speller.train(words), lambda m, k: m.correct(words[k - 1][:-1] + "x")
    yield wfst.CrfTagger.train(corpus), lambda m, k: m.tag([*words[:k], f"new{k}"])
    yield wfst.HmmTagger.train(corpus), lambda m, k: m.tag([*words[:k], f"new{k}"])
    yield wfst.speech.Decoder(graph), lambda m, k: m.decode(scores[k:]).words


@pytest.mark.parametrize("route", ["lazy"], indirect=True)
def test_one_model_serves_many_threads_from_its_first_use(route):
    before, sizes = sys.getswitchinterval(), [1, 2, 3, 4, 5] * 2
    for (model, ask), (shared, _) in zip(_questions(), _questions(), strict=True):
        wanted, gate = [ask(model, k) for k in sizes], threading.Barrier(len(sizes))

        def answer(k, ask=ask, shared=shared, gate=gate):
            gate.wait()
            return ask(shared, k)

        sys.setswitchinterval(1e-5)
        try:
            with ThreadPoolExecutor(len(sizes)) as pool:
                assert list(pool.map(answer, sizes)) == wanted
        finally:
            sys.setswitchinterval(before)


_BLOW_UP = """
import resource, numpy as np, wfst
resource.setrlimit(resource.RLIMIT_DATA, (3 * 10**9,) * 2)
def ring(n, arcs):
    ones, states = np.ones(n * arcs, int), np.arange(n).repeat(arcs)
    columns = states, (states + 1) % n, ones, ones, 1.0 * ones
    return wfst.Fst.from_arrays(*columns, start=0, finals={0: 0}, weights="cost")
for left, right in (ring(100_000, 1), ring(100_001, 1)), (ring(1, 100_000), ring(1, 100_000)):
    try:
        left @ right
    except wfst.LimitError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_a_composition_of_ten_billion_is_refused_under_a_memory_cap():
    command = [sys.executable, "-c", _BLOW_UP]
    states, arcs = subprocess.check_output(command, text=True).splitlines()
    assert "over 10,000,000 states" in states
    assert "max_states=" in states
    assert "over 50,000,000 arcs" in arcs


def test_the_limits_of_a_composition_can_be_set(tier):
    word = wfst.acceptor("abc")
    assert word.compose(word, max_states=4, max_arcs=3).num_arcs == 3
    for limit in {"max_states": 3}, {"max_arcs": 2}:
        with pytest.raises(wfst.LimitError, match=f"raise {next(iter(limit))}="):
            word.compose(word, **limit)
