"""`wfst.torch`, against PyTorch's CTC loss and finite differences."""

import math

import pytest

import wfst
from wfst import speech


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


def test_invalid_scores_have_the_index_of_their_sequence():
    torch = pytest.importorskip("torch")
    from wfst.torch import log_path_sum

    scores = torch.zeros(3, 2, 2)
    scores[2, 1, 0] = math.nan
    with pytest.raises(wfst.InputError) as caught:
        log_path_sum(speech.ctc_topology(2), scores)
    assert (caught.value.argument, caught.value.index) == ("scores", 2)


def test_a_batch_of_long_targets_has_torchs_loss_and_gradient_for_any_workers():
    torch = pytest.importorskip("torch")
    from wfst.torch import log_path_sum

    torch.manual_seed(0)
    logits = (8 * torch.randn(9, 400, 6, dtype=torch.double)).requires_grad_()
    targets, lengths = torch.randint(1, 6, (9, 40)), [400, 30, 400, 0, *[400] * 5]
    logs = logits.log_softmax(2)
    machines = [speech.ctc_topology(6) @ wfst.acceptor(target) for target in targets.tolist()]
    ours, again = (-log_path_sum(machines, logs, lengths=lengths, workers=n) for n in (1, 2))
    theirs = torch.nn.functional.ctc_loss(
        logs.transpose(0, 1), targets, lengths, [40] * 9, reduction="none", zero_infinity=True
    )
    assert torch.equal(ours, again)
    assert ours.isinf().nonzero().ravel().tolist() == [1, 3]
    assert torch.allclose(ours.nan_to_num(posinf=0), theirs, rtol=1e-12)
    gradients = (torch.autograd.grad(x.sum(), logits, retain_graph=True)[0] for x in (ours, theirs))
    assert torch.allclose(*gradients, atol=1e-9)
