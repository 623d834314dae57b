"""Inflectional paradigms, which analyse, tag, lemmatize and inflect words."""

from collections.abc import Sequence
from functools import cached_property, reduce

from wfst.compat.pynini import Fst, FstLike, compose, invert, project, union
from wfst.compat.pynini.lib import byte, pynutil, rewrite
from wfst.compat.pynini.lib.features import Category, FeatureVector

Analysis = tuple[str, FeatureVector]
ParadigmSlot = tuple[Fst, FeatureVector]


class Error(Exception):
    """A paradigm has no slot for its lemma, or does not suit its parent."""


def build_stem_ids(min_id: int, max_id: int) -> Fst:
    """Return the acceptor of `__n__`, for n from `min_id` to just below `max_id`."""
    return union(*(f"__{n}__" for n in range(min_id, max_id))).optimize()


def make_byte_star_except_boundary(boundary: FstLike = "+") -> Fst:
    """Return the acceptor of any bytes other than `boundary`."""
    return (byte.BYTE - boundary).closure().optimize()


def prefix(affix: FstLike, stem_form: FstLike) -> Fst:
    """Return the transducer that writes `affix` before a stem."""
    return pynutil.insert(affix) + stem_form


def suffix(affix: FstLike, stem_form: FstLike) -> Fst:
    """Return the transducer that writes `affix` after a stem."""
    return stem_form + pynutil.insert(affix)


class Paradigm:
    """The forms of `stems`: a slot makes each one, and `rules` then apply to it and its features.

    The slots that are not given, and the rules if none are, come from `parent_paradigm`.
    """

    def __init__(
        self,
        category: Category,
        slots: Sequence[ParadigmSlot],
        lemma_feature_vector: FeatureVector,
        stems: Sequence[FstLike],
        rules: Sequence[Fst] | None = None,
        name: str | None = None,
        boundary: str = "+",
        parent_paradigm: "Paradigm | None" = None,
    ) -> None:
        self.category, self.name, self.boundary = category, name, boundary
        self.slots, self.stems = list(slots), list(stems)
        self.rules: list[Fst] | None = None if rules is None else list(rules)
        if parent := parent_paradigm:
            if (category, boundary) != (parent.category, parent.boundary):
                raise Error("a paradigm must have the category and the boundary of its parent")
            own = [vector for _, vector in slots]
            self.slots += [slot for slot in parent.slots if slot[1] not in own]
            self.rules = parent.rules if rules is None else self.rules
        if all(vector != lemma_feature_vector for _, vector in self.slots):
            raise Error("Lemma form not found in slots")
        self._lemma_features, self._stems = lemma_feature_vector, union(*stems).optimize()
        forms = union(*((self._stems @ slot) + vector.acceptor for slot, vector in self.slots))
        # From a stem and its features to a form and its features.
        self._forms = reduce(compose, self.rules or (), forms.optimize())
        self.stems_to_forms = self._with_features(category.acceptor)
        plain, labels = make_byte_star_except_boundary(boundary), category.feature_labels
        self._unsplit = (
            (pynutil.join(plain, pynutil.delete(boundary)) | labels).closure().optimize()
        )
        self.deleter = (self._unsplit @ (byte.BYTE | pynutil.delete(labels)).closure()).optimize()
        self.feature_label_rewriter = (byte.BYTE | category.feature_mapper).closure().optimize()
        self.feature_label_encoder = (
            (category.sigma_star | invert(category.feature_mapper)).closure().optimize()
        )

    def _with_features(self, features: Fst) -> Fst:
        return (suffix(features, self._stems) @ self._forms).optimize()

    @cached_property
    def analyzer(self) -> Fst:
        """From a word to its parts, with boundaries, and its features."""
        return invert(project(self.stems_to_forms, "output") @ self.deleter).optimize()

    @cached_property
    def tagger(self) -> Fst:
        """From a word to itself and its features."""
        return (self.analyzer @ self._unsplit).optimize()

    @cached_property
    def lemmatizer(self) -> Fst:
        """From a word to its lemma and its own features."""
        lemmas = self._with_features(self._lemma_features.acceptor) @ self.deleter
        return (invert(self._forms @ self.deleter) @ (lemmas + self.category.acceptor)).optimize()

    @cached_property
    def inflector(self) -> Fst:
        """From a lemma and features to a word."""
        return invert(self.lemmatizer)

    def _analyses(self, word: FstLike, rule: Fst) -> list[Analysis]:
        lattice, found = rewrite.rewrite_lattice(word, rule), []
        for text in rewrite.rewrites(lattice, self.feature_label_rewriter):
            form, *settings = text.rsplit("[", len(self.category.features))
            found.append((form, FeatureVector(self.category, *(each[:-1] for each in settings))))
        return found

    def analyze(self, word: FstLike) -> list[Analysis]:
        """Return each division of `word` into parts, with its features."""
        return self._analyses(word, self.analyzer)

    def tag(self, word: FstLike) -> list[Analysis]:
        """Return `word` with each set of features that it may have."""
        return self._analyses(word, self.tagger)

    def lemmatize(self, word: FstLike) -> list[Analysis]:
        """Return each lemma of `word`, with the word's features."""
        return self._analyses(word, self.lemmatizer)

    def inflect(self, lemma: FstLike, featvec: FeatureVector) -> list[str]:
        """Return the forms of `lemma` that have these features."""
        return rewrite.rewrites(lemma + featvec.acceptor, self.inflector)
