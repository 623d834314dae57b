"""HTK's Standard Lattice Format (SLF).

Every line has `name=value` fields. A line with `I=` is a node, which may have a time `t` and a word
`W`. A line with `J=` is a link from node `S` to node `E`, which may have a word and the scores `a`
(acoustic), `l` (language model) and `r` (pronunciation). The other lines are the header.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from wfst.algorithms.scc import cyclic_arcs
from wfst.core.atomic_write import FilePath, write_atomically
from wfst.core.errors import FormatError, InputError
from wfst.core.symbols import SENTENCE_MARKS
from wfst.core.validation import check_amount
from wfst.formats.text import BLANKS, Line, open_text
from wfst.formats.unicode_nfc import nfc_name
from wfst.machines.fst import Fst, graph_of
from wfst.tasks.speech.audio import FRAMES_PER_SECOND

# A value is in double quotes, in single quotes, or bare. A backslash escapes in all three.
_FIELD = re.compile(
    r"""[ \t]*(\w+)=("(?:[^"\\]|\\.)*"|'(?:[^'\\ \t]|\\.)*'(?!\S)|(?:[^\\ \t]|\\.)*)(?=[ \t]|$)"""
)
_COMMENT = re.compile("[ \t]*#")
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)", re.DOTALL)  # A byte in octal, or a character.
_FIRST_FIELD = re.compile(r"(VERSION|V|UTTERANCE|U|SUBLAT|N|NODES|base|lmscale|start)=")
_SIZE_LINE = re.compile(r"N(ODES)?=\d+[ \t]+L(INKS)?=\d+")
_SHORT_NAMES = {"NODES": "N", "LINKS": "L", "time": "t", "WORD": "W", "START": "S", "END": "E"}
_SHORT_NAMES |= {"acoustic": "a", "language": "l"}
_NO_WORD = "!NULL"


def looks_like(lines: Iterable[Line]) -> bool:
    """Say whether, comments aside, the first line is a header or an early one has N= and L=."""
    texts = (line.text.strip(BLANKS) for line in lines)
    head = list(islice((text for text in texts if text and text[0] != "#"), 10))
    return bool(head and _FIRST_FIELD.match(head[0])) or any(map(_SIZE_LINE.fullmatch, head))


def read_slf(
    path: FilePath,
    *,
    acoustic_scale: float | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
    encoding: str | None = None,
) -> Fst:
    """Read an HTK lattice as an acceptor of words, with the file's scales or with others.

    An arc's cost is its word penalty minus the sum of its link's scaled log scores. `wfst.read`
    reads lattices too, always with the file's scales.

    Parameters
    ----------
    path : str or path-like
        The file, gzipped or not, or "-" for standard input.
    acoustic_scale : float, optional
        The factor of the acoustic scores. The default is the file's `acscale`, or else 1.
    lm_scale : float, optional
        The factor of the language model's scores. The default is the file's `lmscale`, or else 1.
        With 0, the lattice is ready to be rescored by another language model.
    word_penalty : float, optional
        The cost of each word, in nats. The default comes from the file's `wdpenalty`, or else is 0.
    encoding : str, optional
        The encoding of text that is neither UTF-8 nor UTF-16.

    Returns
    -------
    Fst
        The lattice. If every node has a time, its states are (frame, node) pairs, at 100 frames a
        second. Otherwise they are the nodes' numbers.

    Raises
    ------
    FormatError
        If the file is malformed, or has sub-lattices or binary fields.
    """
    with open_text(path, encoding) as source:
        return read(source.lines(), source.name, acoustic_scale, lm_scale, word_penalty)


def read(
    lines: Iterable[Line],
    file: str,
    acoustic_scale: float | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
) -> Fst:
    """Return the lattice in `lines`. `read_slf` describes the options."""
    header, nodes, links = _parse_lines(lines)
    if not {"N", "L"} <= header.keys():
        raise FormatError("expected N= and L=, the numbers of nodes and links", file)
    num_nodes = header["N"].integer("N")
    if len(links) != header["L"].integer("L"):
        raise header["L"].line.error(f"the file has {len(links):,} links; is it cut short?")
    if not 0 < num_nodes <= 2 * len(links) + len(nodes) + 1:
        raise header["N"].line.error(f"the file's lines do not fit {num_nodes:,} nodes; correct N=")

    def header_number(name: str, default: float) -> float:
        return header[name].number(name) if name in header else default

    def word_of_node(node: int) -> str:
        return nodes[node].get("W", _NO_WORD) if node in nodes else _NO_WORD

    base = header_number("base", math.e)
    if base < 0 or base == 1:
        raise header["base"].line.error("the base of the logarithms must be 0, or over 0 and not 1")
    scales = {
        "a": header_number("acscale", 1) if acoustic_scale is None else acoustic_scale,
        "l": header_number("lmscale", 1) if lm_scale is None else lm_scale,
        "r": header_number("prscale", 1),
    }
    if word_penalty is None:
        word_penalty = -header["wdpenalty"].log("wdpenalty", base) if "wdpenalty" in header else 0.0
    frame_rate = FRAMES_PER_SECOND * header_number("tscale", 1)
    has_times = all("t" in nodes.get(i, ()) for i in range(num_nodes))
    states: list[Any] = [
        (nodes[i].frame(frame_rate), i) if has_times else i for i in range(num_nodes)
    ]

    arcs = []
    ends = [(link.integer("S", num_nodes), link.integer("E", num_nodes)) for link in links]
    for link, (source, target) in zip(links, ends, strict=True):
        word = link.get("W", word_of_node(target))
        cost = -sum(
            scale * link.log(name, base) for name, scale in scales.items() if scale and name in link
        )
        label = None if word == _NO_WORD else word
        cost += word_penalty * bool(label)
        arcs.append((states[source], states[target], label, label, cost))
    first, lasts = _first_and_last_nodes(header, ends, num_nodes, file)
    start, word = states[first], word_of_node(first)
    if word != _NO_WORD and word not in SENTENCE_MARKS:
        # A node's word goes on the links that enter it. The first node has none, so one is added.
        new_start = (0, num_nodes) if has_times else num_nodes
        arcs, start = [(new_start, start, word, word, word_penalty), *arcs], new_start
    return Fst.from_arcs(arcs, start=start, finals=[states[i] for i in lasts], weights="cost")


def _parse_lines(
    lines: Iterable[Line],
) -> tuple[dict[str, _Record], dict[int, _Record], list[_Record]]:
    """Return the record of each header field by name, the nodes by number, and the links."""
    header: dict[str, _Record] = {}
    nodes: dict[int, _Record] = {}
    links: list[_Record] = []
    for line in lines:
        if line.is_blank or _COMMENT.match(line.text):
            continue
        record = _Record(line)
        if "SUBLAT" in record or ("I" in record and "L" in record):
            raise line.error("sub-lattices are not supported; expand them first")
        if "J" in record:
            links.append(record)
        elif "I" not in record:
            header |= dict.fromkeys(record, record)
        elif nodes.setdefault(record.integer("I"), record) is not record:
            raise line.error("an earlier line has this node; give one lattice in a file")
    return header, nodes, links


def _first_and_last_nodes(
    header: dict[str, _Record], ends: list[tuple[int, int]], num_nodes: int, file: str
) -> tuple[int, list[int]]:
    """Take them from the header, or else find the nodes that no link enters, or leaves."""
    sources, targets = {source for source, _ in ends}, {target for _, target in ends}
    firsts, lasts = sorted(sources - targets), sorted(targets - sources)
    if "start" in header:
        firsts = [header["start"].integer("start", num_nodes)]
    if "end" in header:
        lasts = [header["end"].integer("end", num_nodes)]
    if ends and (len(firsts) != 1 or not lasts):
        problem = "the lattice has no single first node, or no last; add start= and end="
        raise FormatError(problem, file)
    return firsts[0] if firsts else 0, lasts or [0]


class _Record(dict[str, str]):
    """The fields of one line, by their short names."""

    def __init__(self, line: Line) -> None:
        self.line = line
        text, position = line.text.strip(BLANKS), 0
        while position < len(text) and not _COMMENT.match(text, position):
            if not (field := _FIELD.match(text, position)):
                raise line.error(
                    "expected fields like name=value, which may not be binary; begin a title or a "
                    "comment with '#'"
                )
            self[_SHORT_NAMES.get(field[1], field[1])] = _unescape(field[2])
            position = field.end()
        if not self.get("W", "").isascii():
            self["W"] = nfc_name(self["W"])

    def number(self, name: str) -> float:
        value = self.line.float(self[name], f"a number after {name}=")
        if math.isinf(value):
            raise self.line.error(f"expected a finite number after {name}=")
        return value

    def integer(self, name: str, limit: int = 10**12) -> int:
        text = self.get(name, "")
        if not (text.isdecimal() and len(text) < 13 and int(text) < limit):
            raise self.line.error(f"expected {name}= and a whole number below {limit:,}")
        return int(text)

    def frame(self, frame_rate: float) -> int:
        if not abs(frame := self.number("t") * frame_rate) < 2**53:
            raise self.line.error("the time is too large; t= times tscale= should be in seconds")
        return round(frame)

    def log(self, name: str, base: float) -> float:
        """Return the natural log of a score, which is a log to `base`, or for 0 a probability."""
        value = self.number(name)
        if base:
            return value * math.log(base)
        if value < 0:
            raise self.line.error("with base=0, a score is a probability")
        return math.log(value) if value else -math.inf


def _unescape(value: str) -> str:
    """Remove the quotes around `value`, and undo its escapes."""
    if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'":
        value = value[1:-1]
    if "\\" not in value:
        return value
    raw = _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], value.encode())
    return raw.decode(errors="backslashreplace")


def _escape(word: object) -> str:
    """Escape backslashes, a leading quote, and in octal, spaces and control characters."""
    text = re.sub(r"""\\|^["']""", r"\\\g<0>", str(word))
    return re.sub(r"[\0- ]", lambda match: f"\\{ord(match[0]):03o}", text)


def write_slf(lattice: Fst, path: FilePath, *, frame_rate: float = FRAMES_PER_SECOND) -> None:
    """Write a lattice in HTK's Standard Lattice Format, with times at a given frame rate.

    The words are the arcs' outputs, and the whole of each weight is written as the acoustic score.
    `wfst.write` writes .slf files too, always at 100 frames a second.

    Parameters
    ----------
    lattice : Fst
        An acyclic machine. The nodes get times if every state is a tuple that begins with its
        frame, and no arc goes back in time.
    path : str or path-like
        The file, which is not compressed, whatever its suffix.
    frame_rate : float, default 100
        Frames per second.

    Raises
    ------
    FormatError
        If the machine has no accepting path, a cycle on one, or the output symbol "!NULL".
    InputError
        If `frame_rate` is not a positive, finite number.
    """
    if not 0 < check_amount("frame_rate", frame_rate) < math.inf:
        raise InputError(f"frame_rate is {frame_rate}; give the frames in a second")
    write_atomically(path, (f"{line}\n".encode() for line in write(lattice, frame_rate)))


def write(fst: Fst, frame_rate: float = FRAMES_PER_SECOND) -> Iterator[str]:
    """Yield the lines of a lattice. Each final state is linked to one added last node."""
    fst = fst.remove_failures().trim()
    if not fst.num_states or np.any(cyclic_arcs(graph_of(fst))):
        raise FormatError("a lattice has at least one path and no cycle; write this to .wfst")
    if _NO_WORD in (fst.output_symbols or ()):
        raise FormatError(f"{_NO_WORD} stands for no word in a lattice; rename it")
    node_of = {state: i for i, state in enumerate(fst.states)}
    last = len(node_of)
    links = [(node_of[arc.source], node_of[arc.target], arc.output, arc.cost) for arc in fst.arcs()]
    links += [(node_of[state], last, None, cost) for state, cost in fst.final_costs.items()]
    frames: list[Any] = [
        state[0] if isinstance(state, tuple) and state else None for state in node_of
    ]
    has_times = all(isinstance(frame, int) for frame in frames) and all(
        frames[source] <= frames[target] for source, target, _, _ in links if target != last
    )
    yield from ("VERSION=1.0", f"N={last + 1} L={len(links)}")
    if has_times:
        for i, frame in enumerate([*frames, max(frames)]):
            yield f"I={i} t={round(frame / frame_rate, 4)}"
    else:
        yield from (f"I={i}" for i in range(last + 1))
    for i, (source, target, word, cost) in enumerate(links):
        field = _NO_WORD if word is None else _escape(word)
        yield f"J={i} S={source} E={target} W={field} a={0.0 - cost!r}"
