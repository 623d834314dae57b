"""The wording of `NoPathError`: where the last path ended, and what it could have read there."""

from itertools import accumulate
from typing import cast

from wfst.core.errors import NoPathError
from wfst.core.messages import Message, Option, listing
from wfst.core.symbols import Name
from wfst.inference.alphabet import Alphabet, Observation
from wfst.inference.observations import is_scores
from wfst.inference.text.byte_names import code_of
from wfst.inference.text.spelling import utf8

_PRUNED = Message(
    " The search was pruned: widen ", Option("beam"), " or ", Option("max_active"), "."
)


def no_path_error(
    observation: Observation,
    num_read: int,
    states: list[str],
    expected: list[Name],
    alphabet: Alphabet,
    *,
    is_pruned: bool,
    cure: str,
) -> NoPathError:
    """Return the error for paths that read `num_read` frames, and then ended in `states`.

    `expected` are the symbols that they could have read next. `cure` ends the message.
    """
    noun = "states" if len(states) > 1 else "state"
    shown = list(map(alphabet.shown, expected))
    onward = f"can go on with: {listing(shown)}" if expected else "cannot go on"
    place = _where_bytes_end(observation, num_read) if alphabet.reads_bytes else None
    problem = (
        f"{place or _where_paths_end(observation, num_read)}.\n"
        f"Paths reach {noun} {listing(states)}, which {onward}."
    )
    return NoPathError(Message(problem, _PRUNED if is_pruned else "", cure), num_read + 1, expected)


def _where_bytes_end(observation: Observation, num_read: int) -> str | None:
    """Word the place in bytes as one in their text. None if some token is not a byte."""
    codes = [code_of(token) if isinstance(token, str) else token for token in observation]
    if is_scores(observation) or not all(code is not None and 0 <= code < 256 for code in codes):
        return None
    text = bytes(map(int, cast("list[int]", codes))).decode(errors="surrogateescape")
    ends = accumulate(len(utf8(character)) for character in text)
    place = _where_paths_end(text, sum(end <= num_read for end in ends))
    return place if text.isascii() or num_read == len(codes) else f"{place} (byte {num_read + 1})"


def _where_paths_end(observation: Observation, num_read: int) -> str:
    length = len(observation)
    if length == 0:
        return "no path reads the empty sequence"
    if is_scores(observation):
        if num_read == length:
            return f"no path ends after frame {length} of {length}"
        return f"no path reads frame {num_read + 1} of {length}"
    separator, shown = ("", 40) if isinstance(observation, str) else (" ", 10)
    before = separator.join(map(str, observation[max(0, num_read - shown) : num_read]))
    if num_read > shown:
        before = f"... {before}"
    if num_read == length:
        return f"the input ends too soon: no path can stop after {before!r}"
    after = f", after {before!r}" if num_read else ""
    return f"no path reads {str(observation[num_read])!r} at position {num_read + 1}{after}"
