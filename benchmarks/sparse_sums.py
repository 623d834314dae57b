"""Sums over sparse graphs: a profile HMM beside HMMER, and the CTC loss beside PyTorch."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from typing import Any

import numpy as np

import wfst
from benchmarks.harness import agree, medians, ratio, table


def profile_machine(hmm: Any, background: Any, length: int) -> tuple[wfst.Fst, int]:
    """Return HMMER's local, multi-hit model for sequences of `length`, and its transitions.

    Weights are odds against the background. A transition that emits has an arc for each residue.
    """
    size, residues = hmm.M, hmm.alphabet.symbols[: hmm.alphabet.K]
    moves = np.array(hmm.transition_probabilities, float)  # MM, MI, MD, IM, II, DM and DD.
    odds = np.array(hmm.match_emissions, float) / np.array(background.residue_frequencies)
    used = np.zeros(size + 1)  # The chance that a path through the whole profile uses each match.
    used[1] = moves[0, 0] + moves[0, 1]
    for k in range(1, size):
        used[k + 1] = used[k] * (moves[k, 0] + moves[k, 1]) + (1 - used[k]) * moves[k, 5]
    entry, leave, even = used / (used @ np.arange(size + 1, 0, -1)), 3 / (length + 3), np.ones(20)
    steps = [(state, state, 1 - leave, even) for state in "NJC"]
    steps += [("N", "B", leave, None), ("J", "B", leave, None)]
    steps += [("E", "J", 0.5, None), ("E", "C", 0.5, None)]
    for k in range(1, size + 1):
        match, insert, delete = f"M{k}", f"I{k}", f"D{k}"
        steps += [("B", match, entry[k], odds[k]), (match, "E", 1, None), (delete, "E", 1, None)]
        if k < size:
            mm, mi, md, im, ii, dm, dd = moves[k]
            for source, p in (match, mm), (insert, im), (delete, dm):
                steps.append((source, f"M{k + 1}", p, odds[k + 1]))
            steps += [(match, insert, mi, even), (insert, insert, ii, even)]
            steps += [(match, f"D{k + 1}", md, None), (delete, f"D{k + 1}", dd, None)]
    arcs = [
        (source, target, residue, None, -np.log(p * odd))
        for source, target, p, emitted in steps
        for residue, odd in (
            [(None, 1)] if emitted is None else zip(residues, emitted, strict=True)
        )
    ]
    machine = wfst.Fst.from_arcs(arcs, start="N", finals={"C": -np.log(leave)}, weights="cost")
    return machine, len(steps)


def profile() -> None:
    """The forward algorithm over a Pfam profile, with its silent delete states."""
    from pyhmmer import easel, plan7

    folder, length, count = files("pyhmmer") / "tests" / "data", 400, 100
    with easel.SequenceFile(str(folder / "seqs" / "938293.PRJEB85.HG003687.faa")) as file:
        proteins = [each.sequence[:length] for each in file]
    texts = [text for text in proteins if len(text) == length and not {*"X*"} & {*text}][:count]

    def row(name: str) -> Iterator[list[object]]:
        with plan7.HMMFile(str(folder / "hmms" / "txt" / f"{name}.hmm")) as file:
            hmm = file.read()
        background = plan7.Background(hmm.alphabet)
        machine, transitions = profile_machine(hmm, background, length)
        peer = hmm.to_profile(background, length).to_optimized()
        named = (easel.TextSequence(name=str(i), sequence=text) for i, text in enumerate(texts))
        block = easel.TextSequenceBlock(named).digitize(hmm.alphabet)

        def search(**filters: float) -> Callable[[], Any]:
            options = {"bias_filter": False, "null2": False, "E": 1e9, "F2": 1.0, **filters}
            return partial(plan7.Pipeline(hmm.alphabet, **options).search_hmm, peer, block)

        null = length * np.log(length / (length + 1)) - np.log(length + 1)
        bits, hits = (machine.score_batch(texts) - null) / np.log(2), search(F1=1.0, F3=1.0)()
        errors = [abs(bits[int(hit.name)] - hit.pre_score) for hit in hits]
        agree("the scores", errors and max(errors) < 0.01)
        # pyhmmer runs the forward pass only after a first filter, whose time is taken off.
        *ours, with_forward, filter_alone = medians(
            lambda: machine.score_batch(texts, workers=1),
            lambda: [machine.score(text) for text in texts],
            search(F1=1.0, F3=0.0),
            search(F1=0.0),
        )
        theirs = with_forward - filter_alone
        each = 1e9 / (transitions * length * len(texts))
        for call, took in zip(("score_batch", "score"), ours, strict=True):
            times = f"{took * each:.2f}", f"{theirs * each:.2f}", f"{took / theirs:.1f}x"
            yield [name, hmm.M, call, *times]

    table(
        f"Forward over a profile HMM, {count} proteins of {length} residues, ns an arc and frame",
        ["profile", "nodes", "call", "wfst", "HMMER", "slower by"],
        (each for name in ("PF02826", "Thioesterase") for each in row(name)),
    )


def ctc_loss() -> None:
    """The CTC loss and its gradient, with the time to build a machine for each target."""
    import torch

    from wfst.torch import log_path_sum

    torch.set_num_threads(1)
    torch.manual_seed(0)
    batch, tokens = 16, 32
    topology = wfst.speech.ctc_topology(tokens)

    def row(frames: int, length: int) -> list[object]:
        logits = torch.randn(batch, frames, tokens, requires_grad=True)
        targets = torch.randint(1, tokens, (batch, length))

        def ours() -> Any:
            machines = [topology @ wfst.acceptor(target) for target in targets.tolist()]
            loss = -log_path_sum(machines, logits.log_softmax(2), workers=1).sum()
            return torch.autograd.grad(loss, logits)[0]

        def theirs() -> Any:
            scores, sizes = logits.log_softmax(2).transpose(0, 1), ([frames], [length])
            loss = torch.nn.functional.ctc_loss(
                scores, targets, sizes[0] * batch, sizes[1] * batch, reduction="sum"
            )
            return torch.autograd.grad(loss, logits)[0]

        agree("the gradient", torch.allclose(ours(), theirs(), atol=1e-2))
        for _ in range(4500 // frames):  # As in training, the smallest kernels get compiled too.
            ours()
        times = medians(ours, theirs)
        return [frames, length, *(f"{1e3 * took:.1f}" for took in times), ratio(*times, 1)]

    table(
        f"CTC loss and gradient, {batch} sequences over {tokens} tokens, ms",
        ["frames", "target", "wfst", "torch", "speed-up"],
        (row(*size) for size in ((150, 30), (300, 60), (500, 100), (1000, 200))),
    )
