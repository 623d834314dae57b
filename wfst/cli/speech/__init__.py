"""The commands of `wfst speech`.

Start at `transcription`. It and `forced_alignment` get their decoder from `models`, which tells
what kind of thing MODEL is, and answer each recording through `utterances`. `building` makes the
models, and `error_rate` scores the transcripts. `flags` and `hotwords` hold what they are told.
"""

from wfst.cli.speech.building import decoder, graph, train
from wfst.cli.speech.error_rate import wer
from wfst.cli.speech.forced_alignment import align
from wfst.cli.speech.transcription import transcribe

COMMANDS = {each.__name__: each for each in (train, transcribe, align, graph, decoder, wer)}
