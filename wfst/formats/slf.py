"""HTK's Standard Lattice Format."""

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
from wfst.formats.text import Line, open_text
from wfst.formats.unicode_nfc import nfc_name
from wfst.machines.fst import Fst, graph_of
from wfst.tasks.speech.audio import FRAMES_A_SECOND

_FIELD = re.compile(
    r"""[ \t]*(\w+)=("(?:[^"\\]|\\.)*"|'(?:[^'\\ \t]|\\.)*'(?!\S)|(?:[^\\ \t]|\\.)*)(?=[ \t]|$)"""
)
_COMMENT = re.compile("[ \t]*#")
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)", re.DOTALL)
_OPENING = re.compile(r"(VERSION|V|UTTERANCE|U|SUBLAT|N|NODES|base|lmscale|start)=")
_SIZES = re.compile(r"N(ODES)?=\d+[ \t]+L(INKS)?=\d+")
_SHORT = {"NODES": "N", "LINKS": "L", "time": "t", "WORD": "W", "START": "S", "END": "E"}
_SHORT |= {"acoustic": "a", "language": "l"}
_NULL = "!NULL"


def looks_like(lines: Iterable[Line]) -> bool:
    """Say whether the first line that is no comment begins a lattice, or the next few size one."""
    texts = (line.text.strip(" \t") for line in lines)
    firsts = list(islice((text for text in texts if text and text[0] != "#"), 10))
    return any(map(_OPENING.match, firsts[:1])) or any(map(_SIZES.fullmatch, firsts))


def read_slf(
    path: FilePath,
    *,
    acoustic_scale: float | None = None,
    lm_scale: float | None = None,
    word_penalty: float | None = None,
    encoding: str | None = None,
) -> Fst:
    """Return a lattice as an acceptor of words, whose states are (frame, node) if it has times.

    The scales and the penalty, which is a cost, replace the file's own: with `lm_scale=0` it is
    ready for another language model. `wfst.read` takes the file's. Raises `FormatError`.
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
    """Do that for `lines`."""
    header: dict[str, _Entry] = {}
    nodes: dict[int, _Entry] = {}
    links: list[_Entry] = []
    for line in lines:
        if line.text.strip(" \t") and not line.text.lstrip(" \t").startswith("#"):
            entry = _Entry(line)
            if "SUBLAT" in entry or ("I" in entry and "L" in entry):
                raise line.error("sub-lattices are not supported; expand them first")
            if "J" in entry:
                links.append(entry)
            elif "I" not in entry:
                header |= dict.fromkeys(entry, entry)
            elif nodes.setdefault(entry.whole("I"), entry) is not entry:
                raise line.error("an earlier line has this node; give one lattice in a file")
    if not {"N", "L"} <= header.keys():
        raise FormatError("expected N= and L=, the numbers of nodes and links", file)
    count = header["N"].whole("N")
    if len(links) != header["L"].whole("L"):
        raise header["L"].line.error(f"the file has {len(links):,} links; is it cut short?")
    if not 0 < count <= 2 * len(links) + len(nodes) + 1:
        raise header["N"].line.error(f"the file's lines do not fit {count:,} nodes; correct N=")

    def setting(name: str, given: float | None, usual: float) -> float:
        return (
            given if given is not None else header[name].number(name) if name in header else usual
        )

    base = setting("base", None, math.e)
    if base < 0 or base == 1:
        raise header["base"].line.error("the base of the logarithms must be 0, or over 0 and not 1")
    scales = {
        "a": setting("acscale", acoustic_scale, 1),
        "l": setting("lmscale", lm_scale, 1),
        "r": setting("prscale", None, 1),
    }
    if word_penalty is None:
        word_penalty = -header["wdpenalty"].log("wdpenalty", base) if "wdpenalty" in header else 0.0
    rate = FRAMES_A_SECOND * setting("tscale", None, 1)
    has_times = all("t" in nodes.get(i, ()) for i in range(count))
    names: list[Any] = [(nodes[i].frame(rate), i) if has_times else i for i in range(count)]

    arcs, ends = [], [(link.whole("S", count), link.whole("E", count)) for link in links]
    for link, (source, target) in zip(links, ends, strict=True):
        word = link.get("W", nodes[target].get("W", _NULL) if target in nodes else _NULL)
        cost = -sum(
            scale * link.log(name, base) for name, scale in scales.items() if scale and name in link
        )
        label = None if word == _NULL else word
        arcs.append((names[source], names[target], label, label, cost + word_penalty * bool(label)))
    sources, targets = ({pair[k] for pair in ends} for k in (0, 1))
    firsts = (
        [header["start"].whole("start", count)] if "start" in header else sorted(sources - targets)
    )
    lasts = [header["end"].whole("end", count)] if "end" in header else sorted(targets - sources)
    if links and (len(firsts) != 1 or not lasts):
        raise FormatError(
            "the lattice has no single first node, or no last; add start= and end=", file
        )
    start, finals = names[(firsts or [0])[0]], [names[i] for i in lasts or [0]]
    word = nodes[first].get("W", _NULL) if (first := (firsts or [0])[0]) in nodes else _NULL
    if word != _NULL and word not in SENTENCE_MARKS:  # No link leads to it, so one is added.
        before = (0, count) if has_times else count
        arcs, start = [(before, start, word, word, word_penalty), *arcs], before
    return Fst.from_arcs(arcs, start=start, finals=finals, weights="cost")


class _Entry(dict[str, str]):
    def __init__(self, line: Line) -> None:
        self.line, text, at = line, line.text.strip(" \t"), 0
        while at < len(text) and not _COMMENT.match(text, at):
            if not (found := _FIELD.match(text, at)):
                raise line.error(
                    "expected fields like name=value, which may not be binary; begin a title or a "
                    "comment with '#'"
                )
            self[_SHORT.get(found[1], found[1])], at = _unquoted(found[2]), found.end()
        if not self.get("W", "").isascii():
            self["W"] = nfc_name(self["W"])

    def number(self, name: str) -> float:
        value = self.line.float(self[name], f"a number after {name}=")
        if math.isinf(value):
            raise self.line.error(f"expected a finite number after {name}=")
        return value

    def frame(self, rate: float) -> int:
        if not abs(frame := self.number("t") * rate) < 2**53:
            raise self.line.error("the time is too large; give t= times tscale= in seconds")
        return round(frame)

    def log(self, name: str, base: float) -> float:
        value = self.number(name)
        if base == 0 and value < 0:
            raise self.line.error("with base=0, a score is a probability")
        return value * math.log(base) if base else math.log(value) if value else -math.inf

    def whole(self, name: str, limit: int = 10**12) -> int:
        text = self.get(name, "")
        if not (text.isdecimal() and len(text) < 13 and int(text) < limit):
            raise self.line.error(f"expected {name}= and a whole number below {limit:,}")
        return int(text)


def _unquoted(value: str) -> str:
    value = value[1:-1] if len(value) > 1 and value[0] == value[-1] in "\"'" else value
    if "\\" not in value:
        return value
    raw = _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], value.encode())
    return raw.decode(errors="backslashreplace")


def _quoted(word: object) -> str:
    text = re.sub(r"""\\|^["']""", r"\\\g<0>", str(word))
    return re.sub(r"[\0- ]", lambda found: f"\\{ord(found[0]):03o}", text)


def write_slf(lattice: Fst, path: FilePath, *, frame_rate: float = FRAMES_A_SECOND) -> None:
    """Write a lattice with `frame_rate` frames in a second, which for `wfst.write` is 100."""
    if not 0 < check_amount("frame_rate", frame_rate) < math.inf:
        raise InputError(f"frame_rate is {frame_rate}; give the frames in a second")
    write_atomically(path, (f"{line}\n".encode() for line in write(lattice, frame_rate)))


def write(machine: Fst, frame_rate: float = FRAMES_A_SECOND) -> Iterator[str]:
    """Yield the lines of a machine's outputs. The whole of each weight goes in the field `a`."""
    machine = machine.remove_failures().trim()
    if not machine.num_states or np.any(cyclic_arcs(graph_of(machine))):
        raise FormatError("a lattice has at least one path and no cycle; write this to .wfst")
    if _NULL in (machine.output_symbols or ()):
        raise FormatError(f"{_NULL} stands for no word in a lattice; rename it")
    numbers = {state: i for i, state in enumerate(machine.states)}
    links = [
        (numbers[arc.source], numbers[arc.target], arc.output, arc.cost) for arc in machine.arcs()
    ]
    links += [
        (numbers[state], len(numbers), None, cost) for state, cost in machine.final_costs.items()
    ]
    frames: list[Any] = [
        state[0] if isinstance(state, tuple) and state else None for state in numbers
    ]
    has_times = all(isinstance(frame, int) for frame in frames) and all(
        frames[source] <= frames[target] for source, target, _, _ in links if target < len(frames)
    )
    yield from ("VERSION=1.0", f"N={len(numbers) + 1} L={len(links)}")
    for i in range(len(numbers) + 1):
        frame = (frames[i] if i < len(frames) else max(frames)) if has_times else None
        yield f"I={i}" + ("" if frame is None else f" t={round(frame / frame_rate, 4)}")
    for i, (source, target, word, cost) in enumerate(links):
        name = _NULL if word is None else _quoted(word)
        yield f"J={i} S={source} E={target} W={name} a={0.0 - cost!r}"
