"""Back-off n-gram language models. Start with `model`, which has the public `NGram`.

`trie` stores the n-grams and looks them up, and `listing` sorts those of a file. Training is
`counting` and then `smoothing`; `pruning`, `sampling` and `to_fst` work on the result. `classes`
has class-based models, and `brown` the clustering that finds their classes. `text_input` reads the
word lists and tables that users give.
"""

from wfst.core.moved import moved_from

__getattr__ = moved_from(__name__)
