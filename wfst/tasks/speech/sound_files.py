"""Decodes sound files a block at a time, and tells when one is damaged or cut short."""

from __future__ import annotations

import io
import os
import re
import shlex
import sys
from collections.abc import Callable, Generator, Iterator, Sized
from contextlib import contextmanager
from itertools import pairwise, takewhile
from typing import Any, BinaryIO, Generic, NamedTuple, TypeVar

from wfst.core.arrays import Floats
from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, WfstError, warn
from wfst.tasks.speech.mp3 import has_frame_count, mp3_parts, with_frame_count

_STANDARD_INPUT = "standard input"
_UNKNOWN_LENGTH = 1 << 62  # libsndfile declares at least so many samples if it cannot tell.
_SAMPLE_BITS = re.compile(r"(?:PCM|ALAC|DWVW)_(20|24|32)")
# In libsndfile's log: a size that the header declares, and the size that the file has.
_SIZE_MISMATCH = re.compile(r"(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)")
_WAV_OF_NO_SIZE = re.compile(rb"(RIFF[\0$]\0\0\0WAVE(?:(?!data).)*data)\0{4}", re.DOTALL)
_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"PK\3\4": "zip"}
_COMPRESSORS |= {b"\x28\xb5\x2f\xfd": "Zstandard"}
_NEEDS_FFMPEG = {
    "MP4 (M4A, MOV)": rb"....(?:ftyp|moov|mdat)",
    "AAC": rb"\xff[\xf0\xf1\xf8\xf9]|ADIF",
    "WebM or Matroska": rb"\x1a\x45\xdf\xa3",
    "WMA or WMV": rb"\x30\x26\xb2\x75",
    "AVI": rb"RIFF....AVI ",
    "AMR": rb"#!AMR",
}
_OGG_HEADER_SIZE, _OGG_BEGINS_STREAM = 27, 2
_SPHERE_SAMPLE_COUNT = re.compile(rb"NIST_1A.*?\nsample_count -i (\d+)", re.DOTALL)

S = TypeVar("S", bound=Sized)


class Sound(NamedTuple, Generic[S]):
    """A sound file that was read to its end, and found whole."""

    gathered: S  # What was made of the samples. Its length is their number.
    rate: int
    step: float  # Between the values that a sample can have.
    parts: list[BinaryIO]  # Several if files were joined. Headers are mended where needed.

    def blocks(self) -> Generator[Floats, None, None]:
        """Yield the samples once more, a block at a time."""
        import soundfile

        for part in self.parts:
            part.seek(0)
            with soundfile.SoundFile(part) as sound:
                yield from _mono_blocks(sound)


@contextmanager
def open_sound(path: FilePath, gather: Callable[[Iterator[Floats]], S]) -> Iterator[Sound[S]]:
    """Check a file, while `gather` takes in its blocks of samples. Channels are averaged."""
    if path == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed; name a file")
        yield _decode(io.BytesIO(sys.stdin.buffer.read()), _STANDARD_INPUT, gather)
        return
    with open(path, "rb") as file:  # libsndfile seeks, which a pipe cannot.
        yield _decode(file if file.seekable() else io.BytesIO(file.read()), os.fspath(path), gather)


def _decode(file: BinaryIO, name: str, gather: Callable[[Iterator[Floats]], S]) -> Sound[S]:
    """Decode a file, or each of the MP3 or Ogg files that were joined to make it."""
    head = file.read(4)
    file.seek(0)
    split = _ogg_parts if head == b"OggS" else mp3_parts
    if not head.startswith((b"OggS", b"ID3", b"\xff")) or len(parts := split(file.read())) == 1:
        file.seek(0)
        return _decode_part(file, name, gather)
    sounds = [_decode_part(io.BytesIO(part), name, _positions) for part in parts]
    first = sounds[0]
    kept = list(takewhile(lambda sound: sound.rate == first.rate, sounds))
    if len(kept) < len(sounds):
        seconds = sum(len(sound.gathered) for sound in kept) / first.rate
        warn(
            f"{name}: only the first {seconds:,.1f} s are read, since the sample rate then changes "
            f"from {first.rate} to {sounds[len(kept)].rate} Hz; convert the parts to one rate "
            "before joining them"
        )
    whole = first._replace(parts=[sound.parts[0] for sound in kept])
    return Sound(gather(whole.blocks()), whole.rate, whole.step, whole.parts)


def _positions(blocks: Iterator[Floats]) -> range:
    return range(sum(map(len, blocks)))


def _ogg_parts(data: bytes) -> list[bytes]:
    """Cut a chained Ogg file before each run of pages that begin a stream."""
    cuts, at, in_run = [0], 0, True
    while data.startswith(b"OggS", at) and (table := at + _OGG_HEADER_SIZE) <= len(data):
        begins = bool(data[at + 5] & _OGG_BEGINS_STREAM)
        if begins and not in_run:
            cuts.append(at)
        sizes = data[table : table + data[table - 1]]
        at, in_run = table + len(sizes) + sum(sizes), begins
    return [data[begin:end] for begin, end in pairwise([*cuts, len(data)])]


def _decode_part(file: BinaryIO, name: str, gather: Callable[[Iterator[Floats]], S]) -> Sound[S]:
    try:
        import soundfile
    except ImportError:
        raise WfstError("reading audio needs soundfile; install wfstkit[speech]") from None
    if not (head := file.read(1024)):
        raise FormatError("the file is empty", name)
    for magic, program in _COMPRESSORS.items():
        if head.startswith(magic):
            raise FormatError(f"the file is compressed with {program}; decompress it first", name)
    for kind, pattern in _NEEDS_FFMPEG.items():
        if re.match(pattern, head, re.DOTALL):
            source = "FILE" if name == _STANDARD_INPUT else shlex.quote(name)
            cure = f"convert it first, with ffmpeg -i {source} out.wav"
            raise FormatError(f"the file is {kind}, which libsndfile cannot read; {cure}", name)
    if unsized := _WAV_OF_NO_SIZE.match(head):  # Some writers to a pipe leave the size at 0.
        file = io.BytesIO(unsized[1] + b"\xff" * 4 + head[unsized.end() :] + file.read())
    file.seek(0)
    try:
        with soundfile.SoundFile(file) as sound:
            samples, rate = gather(_mono_blocks(sound)), sound.samplerate
            declared, log, subtype = sound.frames, sound.extra_info, sound.subtype
        if subtype.startswith("MPEG"):
            file.seek(0)
            if not has_frame_count(data := file.read()):
                # The declared length is then a guess, and libsndfile reads no further than it.
                declared = 0
                if (counted := with_frame_count(data, len(samples))) is not None:
                    file = io.BytesIO(counted)
                    with soundfile.SoundFile(file) as sound:
                        samples, rate = gather(_mono_blocks(sound)), sound.samplerate
    except TypeError:  # soundfile takes the suffix .raw to mean samples without a header.
        raise FormatError(
            "raw samples do not say their rate; convert the file to WAV", name
        ) from None
    except soundfile.SoundFileError as error:
        reason = str(getattr(error, "error_string", error)).strip(". ")
        problem = f"the file is damaged or is not audio ({reason}); give WAV, FLAC, Ogg or MP3"
        raise FormatError(problem, name) from None
    if sphere := _SPHERE_SAMPLE_COUNT.match(head):
        declared = int(sphere[1])
    if _is_truncated(len(samples), rate, declared, log):
        raise FormatError("the file is cut short; copy it again", name)
    if subtype in ("FLOAT", "DOUBLE"):
        return Sound(samples, rate, 0.0, [file])
    bits = _SAMPLE_BITS.fullmatch(subtype)
    return Sound(samples, rate, 2.0 ** (1 - (int(bits[1]) if bits else 16)), [file])


def _mono_blocks(sound: Any) -> Iterator[Floats]:
    if sound.frames >= _UNKNOWN_LENGTH:
        # soundfile seeks after each read, which fails at the end of FLAC that was written to a
        # pipe.
        sound.seekable = lambda: False
    while len(block := sound.read(1 << 20, always_2d=True)):
        yield block.mean(axis=1)


def _is_truncated(num_samples: int, rate: int, declared_samples: int, log: str) -> bool:
    """Say whether a file ended early, which libsndfile notes at most in its `log`."""
    # A program that writes to a pipe cannot know the size, and declares a huge one.
    sizes = _SIZE_MISMATCH.search(log)
    lacks_bytes = sizes is not None and int(sizes[2]) + 8 < int(sizes[1]) < 0x7F000000
    lacks_samples = num_samples + rate // 4 < declared_samples < _UNKNOWN_LENGTH
    return lacks_bytes or lacks_samples or "lacks an end-of-stream bit" in log
