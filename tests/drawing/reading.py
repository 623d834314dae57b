"""What a reader sees in an SVG picture."""

import re
import xml.etree.ElementTree as ET

import numpy as np

SVG = "{http://www.w3.org/2000/svg}"


def texts(picture):
    return [node.text for node in ET.fromstring(picture.svg).iter(SVG + "text")]


def parts(picture, *kinds):
    """Return the groups that have all these classes."""
    groups = ET.fromstring(picture.svg).iter(SVG + "g")
    return [group for group in groups if {*kinds} <= {*group.get("class", "").split()}]


def lines(part):
    return [node.text for node in part.iter(SVG + "text")]


def numbered(part, *prefixes):
    return tuple(int(re.search(rf" {p}(\d+)", part.get("class"))[1]) for p in prefixes)


def cells(picture, *kinds):
    """Return the text of a grid's cells by time and state, as their places in the picture say."""

    def places(kind, axis):
        found = (next(part.iter(SVG + "text")) for part in parts(picture, kind))
        return {float(text.get(axis)): text.text for text in found}

    times, states, found = places("time", "x"), places("state", "y"), {}
    for part in parts(picture, "cell", *kinds):
        text = next(part.iter(SVG + "text"))
        x = min(times, key=lambda x: abs(x - float(text.get("x"))))
        y = min(states, key=lambda y: abs(y - float(text.get("y"))))
        assert abs(x - float(text.get("x"))) + abs(y - float(text.get("y"))) < 3
        found[int(times[x]), states[y]] = text.text
    return found


def points(part):
    """Return the corners or the control points of a part's outline."""
    outline = part[0].get("points") or part[0].get("d")[1:]
    return np.array([point.split(",") for point in outline.replace("C", " ").split()], float)


def trace(part):
    """Return many points on an arrow."""
    knots, t = points(part), np.linspace(0, 1, 100)[:, None]
    weights = np.hstack([(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3])
    return np.vstack([weights @ knots[i : i + 4] for i in range(0, len(knots) - 1, 3)])
