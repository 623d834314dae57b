"""Morphological features. Each value is one generated symbol, written `[name=value]`."""

from dataclasses import dataclass
from functools import reduce

from wfst.compat.pynini import accep, concat, cross, escape, union
from wfst.compat.pynini.lib import byte, pynutil


class Error(Exception):
    """A feature vector does not suit its category."""


class Feature:
    """A name and its values. `default`, which is a value too, fills in for a missing one."""

    def __init__(self, name: str, *values: str, default: str | None = None) -> None:
        self.name, self.values = name, list(values)
        if default is not None and default not in values:
            self.values.append(default)
        self._labels = [f"[{name}={value}]" for value in self.values]
        self.acceptor = union(*self._labels).optimize()
        self.default_acceptor = None if default is None else accep(f"[{name}={default}]")

    def __repr__(self) -> str:
        return f"Feature({', '.join(map(repr, [self.name, *self.values]))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Feature) and set(self._labels) == set(other._labels)


class Category:
    """The features of a part of speech. Its strings have a value of each, in order of name."""

    def __init__(self, *features: Feature) -> None:
        self.features = sorted(features, key=lambda feature: feature.name)
        labels = [label for feature in self.features for label in feature._labels]
        self.feature_labels = union(*labels).closure().optimize()
        self.feature_mapper = union(*(cross(x, escape(x)) for x in labels)).closure().optimize()
        self.sigma_star = union(byte.BYTE, *labels).closure().optimize()
        self.acceptor = reduce(concat, [f.acceptor.copy() for f in self.features]).optimize()
        fillers = [
            f.acceptor | pynutil.insert(f.default_acceptor or f.acceptor) for f in self.features
        ]
        self.feature_filler = reduce(concat, fillers).optimize()

    def __repr__(self) -> str:
        return f"Category({', '.join(map(repr, self.features))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Category) and self.features == other.features

    def __lt__(self, other: "Category") -> bool:
        return repr(self) < repr(other)


@dataclass(init=False, repr=False)
class FeatureVector:
    """Values such as "num=sg" for some features of a category. The others may have any value."""

    category: Category
    values: dict[str, str]

    def __init__(self, category: Category, *features_and_values: str) -> None:
        if not features_and_values:
            raise Error("No features_and_values provided")
        self.category, self.values = category, {}
        for setting in features_and_values:
            name, value = setting.split("=")
            if not any(f.name == name and value in f.values for f in category.features):
                raise Error(f"Invalid name: {category} has no {setting}")
            self.values[name] = value
        parts = [
            accep(f"[{f.name}={self.values[f.name]}]") if f.name in self.values else f.acceptor
            for f in category.features
        ]
        self.acceptor = reduce(concat, parts, accep("")).optimize()

    def __repr__(self) -> str:
        settings = (repr(f"{name}={value}") for name, value in self.values.items())
        return f"FeatureVector({self.category}, {', '.join(settings)})"

    def __lt__(self, other: "FeatureVector") -> bool:
        return self.category < other.category

    def unify(self, other: "FeatureVector") -> "FeatureVector | None":
        """Return the vector with the values of both, or None if they disagree."""
        values = self.values | other.values
        if self.category != other.category or values != other.values | self.values:
            return None
        return FeatureVector(self.category, *(f"{n}={values[n]}" for n in sorted(values)))
