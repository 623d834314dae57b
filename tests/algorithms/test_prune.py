import math

from tests.oracles import (
    machine,
    random_machine,
    walks,
)


def test_pruning_keeps_just_what_lies_on_a_good_path(tier):
    for seed in range(40):
        arcs = random_machine(seed, nulls="chains", acyclic=True, states=6)
        fst = machine(
            [(*a[:3], i, a.cost - 1) for i, a in enumerate(arcs.arcs())],
            arcs.final_costs,
            start=0,
            weights="cost",
        )
        paths = walks(fst)
        best = max((path.probability for path in paths), default=0)
        for beam in (0, 1.5, math.inf):
            good = {
                i
                for p in paths
                if p.probability >= best * math.exp(-beam) * (1 - 1e-12)
                for i in p.output
            }
            assert {arc.output for arc in fst.prune(beam=beam).arcs()} == good
