"""From audio to the scores of a Hugging Face CTC model, through the package transformers.

Start with `ctc_network`, which holds `CtcNetwork`. `sources` tells a folder from a name on the hub,
`loading` loads the model and words its failures, and `windows` cuts up a long recording and joins
the scores.
"""
