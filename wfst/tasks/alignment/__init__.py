"""Word alignment of parallel text. Start at `aligner`, which has the public class.

`bitext` turns sentence pairs into padded arrays. `distortion` finds the posteriors of the links in
one direction, under IBM Model 1 or the HMM. `estimation` has the E-step and the M-step.
"""

from wfst.core.moved import moved_from

__getattr__ = moved_from(__name__)
