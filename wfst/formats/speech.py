"""The readers of `lexicon`, `manifest` and `scores`, under one name."""

from wfst.formats.lexicon import read_lexicon as read_lexicon
from wfst.formats.lexicon import read_tokens as read_tokens
from wfst.formats.manifest import locate_file as locate_file
from wfst.formats.manifest import manifest_lines as manifest_lines
from wfst.formats.manifest import read_manifest as read_manifest
from wfst.formats.scores import SCORE_SUFFIXES as SCORE_SUFFIXES
from wfst.formats.scores import read_scores as read_scores
from wfst.formats.scores import score_entries as score_entries
