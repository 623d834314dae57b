"""Another name for `pass_state`."""

from wfst.search.sparse.pass_state import PassState as PassState
