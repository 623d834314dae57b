"""Seeded damage to bytes, to text, and to the contents of a .wfst file behind its checksums."""

import math
import re
from contextlib import suppress
from copy import deepcopy

import numpy as np

from wfst.formats.native import container

WHOLE = [-(2**31), -2, -1, 0, 1, 2, 3, 7, 255, 10**6, 2**31 - 2, 2**31 - 1]
HUGE = [2**32, 2**62, 2**63 - 1, -(2**63)]
REAL = [np.nan, np.inf, -np.inf, -1.0, 0.0, 0.5, 2.0, 1e-320, 1e308, -1e308]
FIELDS = [
    *map(str, WHOLE + HUGE + REAL),
    *("", "9" * 5000, "1e999", "-99", "0,5", "1_0", "²", "٣", "é", "e\u0301", "\xa0", "\x85"),
    *("<eps>", "<s>", "</s>", "<unk>", "<UNK>", "<phi>", "<rho>", "<space>", "@0@", "!NULL"),
    *("@_UNKNOWN_SYMBOL_@", "@_IDENTITY_SYMBOL_@", "#", "##", "#0", "--", "_", "|", "/", '"', "\\"),
    *("\\3-grams:", "\\99-grams:", "\\end\\", "\\data\\", "\\init", "|||", "->", "-DOCSTART-"),
    *("base=0", "tscale=1e308", "start=1", "end=0", "# arcs: acceptor", "# labels: numbers"),
]
VALUES = [*WHOLE, *HUGE, *REAL, 10**400, None, True, "", "a", "<eps>", "\0", "\udc80", [], [[]], {}]


def spliced(items, random):
    """Return a list, a string or bytes with a part cut off, removed, repeated or moved."""
    i, j = sorted(random.randint(0, len(items)) for _ in range(2))
    j = min(j, i + 1) if random.random() < 0.6 else j
    before, part, after = items[:i], items[i:j], items[j:]
    return random.choice([before, before + after, before + part * 2 + after, part + before + after])


def damaged_bytes(data, random):
    if random.random() < 0.25 or not data:
        return spliced(data, random)
    number = random.choice(WHOLE + HUGE).to_bytes(8, "little", signed=True)
    patch = random.choice([random.randbytes(1), number[:1], number[:4], number])
    at = random.randrange(len(data))
    return data[:at] + patch + data[at + len(patch) :]


def damaged_text(data, random):
    way = random.random()
    if way < 0.15:
        return damaged_bytes(data, random)
    if way < 0.35:
        return b"".join(spliced(data.splitlines(keepends=True), random))
    parts = re.split(rb"([ \t\n=]+)", data)
    if way < 0.45:
        return b"".join(spliced(parts, random))
    new = random.choice(FIELDS).encode() if way < 0.8 else random.choice(parts)
    parts[random.randrange(0, len(parts), 2)] = new
    return b"".join(parts)


def damaged_contents(data, random):
    """Change the header or an array of a .wfst file, and make its checksums right."""
    header, arrays = container.unpack(data)
    if random.random() < 0.45 or not arrays:
        _damage_tree(header, random)
    else:
        name = random.choice(list(arrays))
        arrays[name] = _damaged_array(arrays[name], random)
        _fit_shape(header.get("parts"), name, len(arrays[name]), random)
        if random.random() < 0.03:
            del arrays[name]
    return b"".join(container.pack(header, arrays))


def _places(tree):
    """Yield each container with each of its keys; of a long list, just its ends."""
    keys = list(tree) if isinstance(tree, dict) else list(range(len(tree)))
    for key in keys if isinstance(tree, dict) or len(keys) < 9 else keys[:4] + keys[-2:]:
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from _places(tree[key])


def _damage_tree(header, random):
    places = list(_places(header))
    (owner, key), (other, its) = random.choice(places), random.choice(places)
    old, way = owner[key], random.random()
    if way < 0.1:
        del owner[key]
    elif way < 0.25:
        owner[key] = deepcopy(other[its])
    elif way < 0.65 and isinstance(old, list | str):
        owner[key] = deepcopy(spliced(old, random))
    elif way < 0.65 and isinstance(old, int):
        owner[key] = not old if isinstance(old, bool) else old + random.choice([-1, 1])
    else:
        owner[key] = deepcopy(random.choice(VALUES))


def _damaged_array(array, random):
    way = random.random()
    if way < 0.1:
        return array.astype(random.choice(["?", "i4", "i8", "f8"]))
    if way < 0.3 or not len(array):
        return np.array(spliced(array.tolist(), random), array.dtype)
    at = slice(None) if way < 0.4 else random.randrange(len(array))
    near = random.choice(array) + np.arange(-1, 2)
    far = REAL if array.dtype.kind == "f" else WHOLE + HUGE
    array[at] = np.array(random.choice(random.choice([near, far]))).astype(array.dtype)
    return array


def _fit_shape(parts, name, size, random):
    """A task's array has its shape in the header. Made to agree, the damage reaches further."""
    part, *items = name.split(" ")
    with suppress(LookupError, TypeError, ValueError, ArithmeticError):
        entry = parts[part]
        for i in items:
            entry = entry["items"][int(i)]
        shape, axis = entry["shape"], random.randrange(len(entry["shape"]))
        shape[axis] = size // math.prod(map(int, shape[:axis] + shape[axis + 1 :]))
