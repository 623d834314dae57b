"""Graphs and the decoder, against plain composition, the exact trellis and enumeration."""

import math
from itertools import groupby, pairwise, product

import numpy as np
import pytest

import wfst
from wfst import speech

WAYS = {"a": ["x"], "an": ["x y"], "ann": ["x y"], "no": ["y z", "y x"], "oh": ["z"]}
LEXICON, PHONES = speech.Lexicon(WAYS), ["x", "y", "z", "SIL"]
TEXT = wfst.Words(["a no", "an oh ann", "no no oh", "ann a"])
LM = wfst.NGram.train(TEXT, order=2, smoothing="witten-bell", unknown=False)


def parts(kind):
    if kind == "ctc":
        return speech.ctc_topology([*PHONES, "-"], blank=4), None
    if kind == "monophone":
        return speech.hmm_topology(PHONES, states=2, self_loop=0.3), None

    def tying(left, phone, right):
        return [PHONES.index(phone) + 4 * (left == "x"), 8 + (right is None)]

    context = speech.triphone_context(PHONES, tying)
    return speech.hmm_topology(context.units), context.machine


def graph_of(kind):
    topology, context = parts(kind)
    return speech.DecodingGraph(topology, LEXICON, LM, context=context, silence="SIL")


def noise(graph, frames, seed=0):
    return 2 * np.random.default_rng(seed).normal(size=(frames, len(graph.machine.input_symbols)))


@pytest.mark.parametrize("kind", ["monophone", "triphone", "ctc"])
def test_the_optimized_graph_decodes_as_its_parts_composed(kind):
    (topology, context), graph = parts(kind), graph_of(kind)
    spelled = LEXICON.compile(silence="SIL") @ LM.compile(backoff="epsilon")
    plain = topology @ (spelled if context is None else context @ spelled)
    decoder = speech.Decoder(graph, beam=math.inf, lattice_beam=30)
    for seed in range(3):
        scores = noise(graph, 7, seed)
        found, exact = decoder.decode(scores), plain.nbest(scores, 4)
        assert found.cost == pytest.approx(exact[0].cost)
        assert [cost for _, cost in found.nbest(4)] == pytest.approx([p.cost for p in exact])


def test_the_ctc_topology_merges_repeats_and_drops_blanks():
    topology = speech.ctc_topology("ab-", blank=2)
    for frames in product("ab-", repeat=4):
        assert topology.decode(frames).output == [k for k, _ in groupby(frames) if k != "-"]


def test_a_stream_that_frees_its_tokens_is_exact_viterbi(tier, monkeypatch):
    monkeypatch.setattr("wfst.search.sparse.streaming.SPARE_TOKENS", 0)
    graph = graph_of("monophone")
    scores, stream = noise(graph, 150), speech.Decoder(graph, beam=math.inf).stream()
    for piece in np.split(scores, [0, 1, 40, 41, *range(50, 150, 5)]):
        stream.feed(piece)
        assert not stream.partial().complete
    assert stream._search.sweep.cursor[3] < 50 * graph.machine.num_states  # Of 150 columns.
    found, exact = stream.finish(), graph.machine.decode(scores)
    assert (found.words, found.cost) == (exact.output, pytest.approx(exact.cost))


def test_the_scale_and_the_penalty_are_as_defined():
    graph = graph_of("monophone")
    scores = noise(graph, 6)
    decoder = speech.Decoder(graph, beam=math.inf, acoustic_scale=0.5, word_penalty=-1.5)
    costs = [p.cost - 1.5 * len(p.output) for p in graph.machine.nbest(0.5 * scores, 1000)]
    assert decoder.decode(scores).cost == pytest.approx(min(costs))


@pytest.mark.parametrize(
    ("kind", "columns", "spans"),
    [
        ("monophone", [6, 7, 2, 3, 3, 4, 5, 6, 6, 7, 4, 4, 5], [(2, 7), (10, 13)]),
        ("triphone", [3, 8, 1, 8, 8, 2, 8, 3, 3, 8, 2, 2, 9], [(2, 7), (10, 13)]),
        ("ctc", [4, 1, 1, 2, 4, 4, 2, 4], [(1, 4), (6, 7)]),
    ],
)
def test_words_get_their_times(kind, columns, spans):
    graph = graph_of(kind)
    scores, decoder = 30 * np.eye(len(graph.machine.input_symbols))[columns], speech.Decoder(graph)
    for segments in decoder.decode(scores).segments, decoder.align(scores, ["no", "oh"]).words:
        assert [each[:3] for each in segments] == [("no", *spans[0]), ("oh", *spans[1])]
    with pytest.raises(wfst.NoPathError, match="2 frames are too few"):
        decoder.align(scores[:2], ["no", "oh"])


def test_confidence_is_the_share_of_the_word():
    decoder = speech.Decoder(speech.word_loop(["yes", "no"]))
    found = decoder.decode(np.log([[0.8, 0.2], [0.6, 0.4], [0.1, 0.9]]))
    assert [each.confidence for each in found.segments] == pytest.approx([0.8, 0.6, 0.9])


def test_rescoring_replaces_the_old_costs_by_the_new():
    graph, new = graph_of("monophone"), wfst.NGram.train(TEXT, smoothing="witten-bell")
    found = speech.Decoder(graph, beam=math.inf, lattice_beam=1000).decode(noise(graph, 5))
    costs = [c - graph.grammar.decode(w).cost - new.score(w) for w, c in found.nbest(1000)]
    assert [cost for _, cost in found.nbest(5, rescore=new)] == pytest.approx(sorted(costs)[:5])


def test_without_a_final_state_it_says_so_and_gives_a_part():
    decoder = speech.Decoder(
        wfst.Fst.from_arcs(
            [(0, 1, "a", "x", 1), (1, 2, "a", "y", 1)], start=0, finals=[2], weights="cost"
        )
    )
    for frames, words, problem in (1, "x", "ends in a final state"), (40, "xy", "reads frame 3"):
        with pytest.warns(wfst.WfstWarning, match=f"no path {problem}"):
            found = decoder.decode(np.zeros((frames, 1)))
        assert (found.words, found.complete) == (list(words), False)
        assert found.nbest(2) == [(list(words), len(words))]


def test_missing_words_are_reported_and_a_graph_can_be_saved(tmp_path):
    with pytest.warns(wfst.WfstWarning, match="no pronunciation.*zebra"):
        graph = speech.DecodingGraph(parts("ctc")[0], LEXICON, ["OH", "no", "zebra"])
    wfst.write(graph, tmp_path / "g.wfst")
    copy, scores = wfst.read(tmp_path / "g.wfst"), noise(graph, 9)
    assert copy.missing == ["zebra"]
    assert (
        speech.Decoder(copy).decode(scores).segments
        == speech.Decoder(graph).decode(scores).segments
    )


def test_word_errors_are_the_edit_distance():
    nltk, random = pytest.importorskip("nltk"), np.random.default_rng(0)
    rows = [random.integers(3, size=n).tolist() for n in [*random.integers(1, 8, 20), 0]]
    for truth, guess in pairwise(rows):
        found = speech.word_error_rate([truth], [guess])
        assert sum(found[2:]) == nltk.edit_distance(truth, guess)
        assert found.insertions - found.deletions == len(guess) - len(truth)


def test_a_lattice_goes_through_slf(tmp_path):
    graph = graph_of("monophone")
    lattice = speech.Decoder(graph).decode(noise(graph, 8)).lattice()
    wfst.write(lattice, tmp_path / "l.slf")
    copy = wfst.read(tmp_path / "l.slf")
    assert copy.equivalent(lattice)
    assert {frame for frame, _ in copy.states} == {frame for frame, _ in lattice.states}
    wfst.write(wfst.acceptor(odd := ["'em", 'a "b"', "c\\", "é"]), tmp_path / "l.slf")
    assert wfst.read(tmp_path / "l.slf").shortest_path().output == odd


def test_slf_scores_are_as_the_format_defines(tmp_path, data):
    head = "base=10 lmscale=2 wdpenalty=-1\nN=3 L=2\nI=1 W=hi\nI=2 W=!NULL\n"
    (tmp_path / "l").write_text(head + "J=0 S=0 E=1 a=-3 l=-0.5\nJ=1 START=1 END=2 acoustic=-2\n")
    assert wfst.read(tmp_path / "l").path_sum() == pytest.approx(7 * math.log(10))
    assert speech.read_slf(tmp_path / "l", lm_scale=0).path_sum() == pytest.approx(6 * math.log(10))
    lattice = wfst.read(data("slf/sphinx4/correct.slf"))
    assert (lattice.num_states, lattice.num_arcs, lattice.start) == (54, 96, (0, 0))


def test_the_path_sum_is_torchs_ctc_loss_and_has_true_gradients():
    torch = pytest.importorskip("torch")
    from wfst.torch import log_path_sum

    torch.manual_seed(0)
    logits, targets = (
        torch.randn(3, 9, 4, dtype=torch.double, requires_grad=True),
        [[1, 1, 2], [3], []],
    )
    logs, topology, lengths = logits.log_softmax(2), speech.ctc_topology(4), [9, 5, 2]
    ours = -log_path_sum([topology @ wfst.acceptor(t) for t in targets], logs, lengths=lengths)
    flat = torch.tensor([1, 1, 2, 3])
    theirs = torch.nn.functional.ctc_loss(
        logs.transpose(0, 1), flat, lengths, [3, 1, 0], reduction="none"
    )
    assert torch.allclose(ours, theirs)
    assert torch.allclose(
        *(torch.autograd.grad(x.sum(), logits, retain_graph=True)[0] for x in (ours, theirs))
    )

    arcs = [(0, 0, "a", "a", 1), (0, 1, None, None, 1), (1, 0, None, None, 1), (1, 1, "b", "b", 1)]
    machine = wfst.Fst.from_arcs(arcs, start=0, finals=[1], weights="cost")
    values = [
        (-torch.rand(*shape, dtype=torch.double) - 0.2).requires_grad_()
        for shape in ((2, 3, 2), (4,), (2,))
    ]
    assert torch.autograd.gradcheck(
        lambda s, a, f: log_path_sum(machine, s, arc_weights=a, final_weights=f), values
    )
