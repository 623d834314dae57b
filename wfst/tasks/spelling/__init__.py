"""Spelling correction as a noisy channel. Start at `speller`, which has the public class.

A text is split into words by `tokenize`. `candidates` finds the words that each may have been meant
as, under the channel of `error_model`, whose rates come from `default_errors` or `error_training`.
`rescoring` ranks the whole corrected texts. `training_data` checks what `Speller.train` is given.
`word_forms` knows a word in its cases and normal forms.
"""

from wfst.core.moved import moved_from

__getattr__ = moved_from(__name__)
