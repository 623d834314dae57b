"""Training by expectation-maximisation (EM, or Baum-Welch), for any model.

Start at `em`, which has the public `train`, and `em_loop`, the loop that every EM job runs.

- `parameters`, `parameter_map`, `cascade_map`: what is trained, and how it makes up arc weights.
- `examples`, `e_step`, `accumulators`, `sharded_e_step`: the data, and its expected counts.
- `constraints`, `m_step`: ties, locks and priors, and the parameters that fit the counts.
- `trainer`, `checkpoints`: restarts, held-out data, and resuming.
- `symmetry`, `colour_refinement`: the warning about states that EM cannot tell apart.
"""
