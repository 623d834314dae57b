"""Puts a saved `CtcDecoder` to a new use: with a network, or with other options."""

from __future__ import annotations

from typing import Any

from wfst.tasks.speech.ctc.decoder import CtcDecoder
from wfst.tasks.speech.ctc.tokens import as_ctc_tokens


def with_options(decoder: CtcDecoder, **changes: Any) -> CtcDecoder:
    """Return `decoder` with other weights, beams or frame rate. Its language model is shared."""
    state = decoder._state()
    if changes.items() <= state["options"].items():
        return decoder
    return CtcDecoder._from_state(state | {"options": state["options"] | changes})


def reads_tokens(decoder: CtcDecoder, tokens: list[str]) -> bool:
    """Say whether each column writes the same for `decoder` as in `tokens`."""
    return decoder._tokens.spellings == as_ctc_tokens(tokens, None).spellings
