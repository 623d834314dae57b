"""The length of an MP3 file that does not state it, or states only that of its first part.

An encoder that writes to a pipe cannot go back to put the number of frames in a Xing header.
libsndfile then guesses the length from the first frame's bit rate, and stops there, even if the bit
rate varies and more sound follows. Counting the frames and adding the header lets it read them all.
It also stops after the first of several files that were joined, so those are taken apart.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

# Layer III's bit rates in kbit/s, and its sample rates, by the codes in a frame's header.
_MPEG_1_BIT_RATES = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG_2_BIT_RATES = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_SAMPLE_RATES = {3: (44100, 48000, 32000), 2: (22050, 24000, 16000), 0: (11025, 12000, 8000)}
_MPEG_1, _LAYER_3, _MONO = 3, 1, 3
_HEADER_SIZE = 4
_HAS_FRAME_COUNT = 1  # A flag of the Xing header.
_SPARE_FRAMES = 2  # Encoders differ by so many in what they count.


class _Frame(NamedTuple):
    begin: int
    size: int
    samples: int
    rate: int
    tag_offset: int  # Where a Xing header would be: after the header and the side information.


def has_frame_count(data: bytes) -> bool:
    """Say whether the first frame has a Xing header, or its twin Info, that counts the frames."""
    first = next(_frames(data), None)
    return first is not None and _stated_count(data, first) > 0


def mp3_parts(data: bytes) -> list[bytes]:
    """Return the MP3 files that were joined to make `data`; just `data` if it is anything else."""
    if not _frame_at(data[_tag_size(data, 0) :].lstrip(b"\0"), 0):
        return [data]
    frames, firsts, stated_end = list(_frames(data)), [], 0
    for i, frame in enumerate(frames):
        count = _stated_count(data, frame)
        if count or i == stated_end or frame.rate != frames[i - 1].rate:
            firsts.append(i)
            stated_end = i + 1 + count if count else 0
    spans = [(i, j) for i, j in pairwise([*firsts, len(frames)]) if j - i > _SPARE_FRAMES]
    if len(spans) < 2:
        return [data]
    return [data[frames[i].begin : frames[j - 1].begin + frames[j - 1].size] for i, j in spans]


def _stated_count(data: bytes, frame: _Frame) -> int:
    """Return how many frames follow this one, if it has a Xing header that says; otherwise 0."""
    begin = frame.begin + frame.tag_offset
    tag = data[begin : begin + 12]
    is_tag = tag[:4] in (b"Xing", b"Info") and len(tag) == 12
    return int.from_bytes(tag[8:]) if is_tag and tag[7] & _HAS_FRAME_COUNT else 0


def _tag_size(data: bytes, begin: int) -> int:
    """Return the size of the ID3 tag here, or 0. It has seven bits in each of four bytes."""
    if not data.startswith(b"ID3", begin):
        return 0
    size = data[begin + 6 : begin + 10]
    return 10 + sum((byte & 0x7F) << 7 * i for i, byte in enumerate(reversed(size)))


def with_frame_count(data: bytes, samples_read: int) -> bytes | None:
    """Return the frames after a Xing header; None if they have no more than `samples_read`."""
    frames = list(_frames(data))
    if sum(frame.samples for frame in frames) <= samples_read:
        return None
    header = bytearray(data[frames[0].begin :][:_HEADER_SIZE])
    header[1] |= 0x01  # No checksum.
    header[2] = 0x90 | header[2] & 0x0C  # A bit rate that has room for the tag, and no padding.
    frame = _frame_at(bytes(header), 0)
    assert frame is not None
    tag = b"Xing" + _HAS_FRAME_COUNT.to_bytes(4) + len(frames).to_bytes(4)
    first = (bytes(header).ljust(frame.tag_offset, b"\0") + tag).ljust(frame.size, b"\0")
    return first + b"".join(data[each.begin : each.begin + each.size] for each in frames)


def _frames(data: bytes) -> Iterator[_Frame]:
    """Yield the whole frames of Layer III, and skip tags and whatever else lies between them."""
    position, is_in_step = 0, False
    while position < len(data):
        if tag_size := _tag_size(data, position):
            position += tag_size
            continue
        frame = _frame_at(data, position)
        end = position + (frame.size if frame else 0)
        # Other data may look like a header, but seldom like two in a row.
        if frame and end <= len(data) and (is_in_step or _frame_at(data, end)):
            yield frame
            position, is_in_step = end, True
        else:
            position, is_in_step = position + 1, False


def _frame_at(data: bytes, begin: int) -> _Frame | None:
    header = int.from_bytes(data[begin : begin + _HEADER_SIZE])
    version, layer, rate_code = header >> 19 & 3, header >> 17 & 3, header >> 10 & 3
    if header >> 21 != 0x7FF or version not in _SAMPLE_RATES or layer != _LAYER_3 or rate_code == 3:
        return None
    is_mono = header >> 6 & 3 == _MONO
    if version == _MPEG_1:
        bit_rates, samples, side_size = _MPEG_1_BIT_RATES, 1152, 17 if is_mono else 32
    else:
        bit_rates, samples, side_size = _MPEG_2_BIT_RATES, 576, 9 if is_mono else 17
    rate = _SAMPLE_RATES[version][rate_code]
    size = samples * 125 * bit_rates[header >> 12 & 15] // rate
    padding = header >> 9 & 1
    return _Frame(begin, size + padding, samples, rate, _HEADER_SIZE + side_size) if size else None
