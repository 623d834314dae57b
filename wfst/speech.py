"""Speech recognition: decoders, the graph H ∘ C ∘ L ∘ G and its parts, and an acoustic model.

To decode or align the output of a neural model, use a `CtcDecoder`; a `CtcNetwork` gives that
output for audio. For HMMs, build a `DecodingGraph` and give it to a `Decoder`, or train a
`Recognizer`.
"""

from wfst.formats import dispatch as _dispatch
from wfst.formats import vocabulary as _vocabulary
from wfst.formats.lexicon import read_lexicon
from wfst.formats.manifest import read_manifest
from wfst.formats.scores import read_scores
from wfst.formats.slf import read_slf, write_slf
from wfst.tasks.speech.audio import Audio, mfcc, read_audio
from wfst.tasks.speech.ctc import decoder as _decoder
from wfst.tasks.speech.ctc.decoder import CtcDecoder
from wfst.tasks.speech.decoder import Decoder, Stream
from wfst.tasks.speech.forced_alignment import Alignment, Segment
from wfst.tasks.speech.graphs import DecodingGraph, static_graph, word_loop
from wfst.tasks.speech.hypothesis import Hypothesis
from wfst.tasks.speech.lattices import rescore
from wfst.tasks.speech.lexicon import Lexicon, Pronunciation
from wfst.tasks.speech.network.ctc_network import CtcNetwork
from wfst.tasks.speech.recognizer import Recognizer
from wfst.tasks.speech.timed import TimedAlignment, TimedSegment
from wfst.tasks.speech.topologies import Context, ctc_topology, hmm_topology, triphone_context
from wfst.tasks.speech.wer import WordErrors, word_error_rate

__all__ = [
    "Alignment",
    "Audio",
    "Context",
    "CtcDecoder",
    "CtcNetwork",
    "Decoder",
    "DecodingGraph",
    "Hypothesis",
    "Lexicon",
    "Pronunciation",
    "Recognizer",
    "Segment",
    "Stream",
    "TimedAlignment",
    "TimedSegment",
    "WordErrors",
    "ctc_topology",
    "hmm_topology",
    "mfcc",
    "read_audio",
    "read_lexicon",
    "read_manifest",
    "read_scores",
    "read_slf",
    "rescore",
    "static_graph",
    "triphone_context",
    "word_error_rate",
    "word_loop",
    "write_slf",
]

_decoder.register_readers(tokens=_vocabulary.read_tokens, lm=_dispatch.read, lexicon=read_lexicon)
