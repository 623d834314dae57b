"""`pynini.lib`, `pynini.export` and the priority union behave as Pynini's own do."""

import importlib
import io
import random
import sys
from functools import partial
from itertools import product
from types import SimpleNamespace

import pytest

pynini = pytest.importorskip("pynini")

LIB = "pynutil byte utf8 rewrite rule_cascade stringfile tagger edit_transducer features paradigms"
MODULES = [*(f"lib.{name}" for name in LIB.split()), "export.export", "examples.plurals"]


def library(root):
    modules = {name.split(".")[1]: importlib.import_module(f"{root}.{name}") for name in MODULES}
    return SimpleNamespace(pynini=importlib.import_module(root), **modules)


OURS, THEIRS = library("wfst.compat.pynini"), library("pynini")


def outcome(program, lib):
    """Return what `program` gives or raises, with a machine as its weighted pairs of strings."""
    try:
        result = program(lib)
    except Exception as error:
        is_lib = type(error).__name__ == "Error"
        return type(error).__module__.split(".")[-1] if is_lib else type(error).__name__
    if not isinstance(result, lib.pynini.Fst):
        return result
    costs = {}
    for read, written, weight in result.paths().items():
        costs[read, written] = min(round(float(weight), 4), costs.get((read, written), 1e9))
    return costs


def agree(program):
    expected = outcome(program, THEIRS)
    assert outcome(program, OURS) == expected
    return expected


@pytest.mark.parametrize("name", MODULES[:-1])
def test_every_public_name_is_there(name):
    ours, theirs = (getattr(lib, name.split(".")[1]) for lib in (OURS, THEIRS))
    for key, value in vars(theirs).items():
        if key[0] != "_" and (key.isupper() or getattr(value, "__module__", "") == theirs.__name__):
            assert hasattr(ours, key), key


@pytest.mark.parametrize("module", ["byte", "utf8"])
def test_classes_of_characters(module):
    names = [name for name in vars(getattr(THEIRS, module)) if name.isupper()]
    assert len(names) > 5
    for name in names:
        ours, theirs = (getattr(getattr(lib, module), name) for lib in (OURS, THEIRS))
        assert pynini.isomorphic(pynini.Fst.read_from_string(ours.write_to_string()), theirs), name


@pytest.mark.parametrize("name", ["insert", "delete", "add_weight"])
@pytest.mark.parametrize("weight", [None, 0, 1.5, "-2"])
def test_insert_delete_and_add_weight(name, weight):
    for operand in (
        lambda p: "é\\[",
        lambda p: "",
        lambda p: p.union("a", p.accep("bc", weight=2)),
        lambda p: p.cross("a", "bc"),
        lambda p: p.accep("a", arc_type="log"),
    ):
        assert agree(lambda lib, x=operand: getattr(lib.pynutil, name)(x(lib.pynini), weight))


def test_the_operand_is_not_changed():
    fst = OURS.pynini.accep("a")
    for name in ("insert", "delete", "add_weight", "join"):
        getattr(OURS.pynutil, name)(fst, "1").closure()
    assert list(fst.paths().ostrings()) == ["a"]


def test_join():
    texts = "", "a", "a,a", "a,a,a", "a,", "aa"
    assert len(agree(lambda lib: lib.pynini.union(*texts) @ lib.pynutil.join("a", ","))) == 3


def random_rule(lib, seed):
    rng = random.Random(seed)
    words = ["".join(rng.choices("abé", k=rng.randrange(3))) for _ in range(8)]
    pairs = [lib.pynini.cross(rng.choice(["a", "b", "ab"]), word) for word in words]
    return lib.pynini.union(*(lib.pynutil.add_weight(f, rng.randrange(3)) for f in pairs)).star


@pytest.mark.parametrize("text", ["", "a", "abab", "c"])
def test_rewriting(text):
    for seed in range(8):
        rules = {id(each): random_rule(each, seed) for each in (OURS, THEIRS)}

        def call(name, *before, after=(), rules=rules):
            return lambda lib: getattr(lib.rewrite, name)(text, *before, rules[id(lib)], *after)

        costs = agree(call("rewrite_lattice"))
        best = agree(call("optimal_rewrites"))
        for program in call("rewrites"), call("one_top_rewrite"), call("matches", "a"):
            agree(program)
        agree(call("top_rewrites", after=[-1]))  # As NeMo calls it.
        top, several = call("top_rewrite"), call("top_rewrites", after=[3])
        if costs == "rewrite":
            assert agree(top) == agree(several) == "rewrite"
            continue
        assert top(OURS) in best
        assert len(set(several(OURS))) == len(several(THEIRS))
        assert sorted(costs[s, s] for s in several(OURS)) == sorted(costs.values())[:3]


def test_rewriting_with_token_types():
    def program(lib):
        table = lib.pynini.SymbolTable()
        for name in ("<eps>", "one", "two"):
            table.add_symbol(name)
        rule = lib.pynini.string_map(
            [("é中", "two one")], input_token_type="utf8", output_token_type=table
        )
        return [
            lib.rewrite.top_rewrite("é中", rule, "utf8", table),
            lib.rewrite.rewrites("é中", rule, "utf8", table),
            lib.rewrite.matches("é中", "two one", rule, "utf8", table),
        ]

    assert agree(program) == ["two one", ["two one"], True]


@pytest.mark.parametrize(("writer", "reader"), [(OURS, THEIRS), (THEIRS, OURS)])
def test_a_cascade_of_exported_rules(tmp_path, writer, reader):
    exporter = writer.export.Exporter(tmp_path / "rules.far")
    exporter["second"] = writer.pynini.string_map([("b", "c", "1"), ("b", "d", "2")])
    exporter["first"] = writer.pynini.cross("a", "b")
    exporter.close()
    cascade = reader.rule_cascade.RuleCascade(str(tmp_path / "rules.far"))
    with pytest.raises(reader.rule_cascade.Error, match="third"):
        cascade.set_rules(["third"])
    with pytest.raises(reader.rule_cascade.Error, match="No rules"):
        cascade.rewrites("a")
    cascade.set_rules(["first", "second"])
    assert cascade.top_rewrite("a") == cascade.one_top_rewrite("a") == "c"
    assert cascade.rewrites("a") == cascade.top_rewrites("a", 2) == ["c", "d"]
    assert cascade.optimal_rewrites("a") == ["c"]
    assert cascade.matches("a", "d")


@pytest.mark.parametrize(("name", "flag"), [("grm", "--output="), ("multi_grm", "--outputs=x=")])
def test_a_grammar_as_a_script(tmp_path, monkeypatch, name, flag):
    def generate(given):
        (given if name == "grm" else given["x"])["rule"] = OURS.pynini.cross("a", "b")

    monkeypatch.setattr(sys, "argv", ["grammar.py", f"{flag}{tmp_path / 'x.far'}"])
    with pytest.raises(SystemExit, match="0"):
        importlib.import_module(f"wfst.compat.pynini.export.{name}").run(generate)
    assert THEIRS.rewrite.rewrites("a", pynini.Far(str(tmp_path / "x.far"))["rule"]) == ["b"]


def test_writing_a_table():
    def program(lib):
        lib.stringfile.writelines(file := io.StringIO(), [["a#[b]\\", "c", "1"], ["d"]])
        return file.getvalue()

    assert agree(program).count("\n") == 2


@pytest.mark.parametrize("text", ["", "a cheese", "cheddar cheese", "cheeses"])
def test_tagging(text):
    def program(lib):
        matcher = lib.pynini.union("cheese", "cheddar", "cheeses")
        return lib.tagger.Tagger("food", matcher, lib.byte.BYTE.star).tag(text)

    agree(program)


@pytest.mark.parametrize("options", [{}, {"bound": 2}, {"insert_cost": 0.5, "substitute_cost": 3}])
def test_edit_distance(options):
    rng = random.Random(0)
    words = ["".join(rng.choices("abé", k=rng.randrange(5))) for _ in range(12)]

    def automaton(lib):
        return lib.edit_transducer.LevenshteinAutomaton("abé", words[:5], **options)

    def distance(lib, word):
        return lib.edit_transducer.LevenshteinDistance("abé", **options).distance(word, "abé")

    for word in [*words[5:], "z"]:
        agree(lambda lib, word=word: distance(lib, word))
        closest = agree(lambda lib, word=word: automaton(lib).closest_matches(word))
        assert closest == "edit_transducer" or automaton(OURS).closest_match(word) in closest


def test_priority_union():
    def program(lib):
        first = lib.pynini.string_map([("a", "x"), ("ab", "y")])
        second = lib.pynini.string_map([("a", "1"), ("b", "2", "0.5"), ("z", "3")])
        return lib.plurals._priority_union(first, second, lib.pynini.union("a", "b").star)

    assert agree(program) == {("a", "x"): 0, ("ab", "y"): 0, ("b", "2"): 0.5}


def latin_nouns(lib):
    features, paradigms = lib.features, lib.paradigms
    case, number = (
        features.Feature("case", "nom", "gen", default="n/a"),
        features.Feature("num", "sg", "pl"),
    )
    noun, stem = features.Category(number, case), paradigms.make_byte_star_except_boundary()
    vector = partial(features.FeatureVector, noun)
    lemma = vector("case=nom", "num=sg")
    slots = [
        (paradigms.suffix("+a", stem), lemma),
        (paradigms.suffix("+ae", stem), vector("case=gen", "num=sg")),
        (paradigms.prefix("x+", stem), vector("num=pl")),
    ]
    rules = [
        lib.pynini.cdrewrite(lib.pynini.cross("u", "v"), "", "+ae[case=gen]", noun.sigma_star),
        lib.pynini.cdrewrite(
            lib.pynutil.delete(paradigms.build_stem_ids(1, 3)), "", "", noun.sigma_star
        ),
    ]
    first = paradigms.Paradigm(noun, slots, lemma, ["aqu", "b__2__"], rules)
    own = [(paradigms.suffix("+o", stem), lemma)]
    return vector, first, paradigms.Paradigm(noun, own, lemma, ["cu"], parent_paradigm=first)


def test_features_and_paradigms():
    nouns = {id(lib): latin_nouns(lib) for lib in (OURS, THEIRS)}

    def check(question):
        return agree(lambda lib: question(*nouns[id(lib)]))

    for word in ("aqua", "aqvae", "aquae", "xaqu", "bae", "cvae", "cuo", "cua"):
        for name, n in product(("analyze", "tag", "lemmatize"), (1, 2)):
            check(
                lambda *made, name=name, n=n, word=word: set(
                    map(repr, getattr(made[n], name)(word))
                )
            )
    assert check(lambda vector, first, _: first.inflect("aqua", vector("case=gen"))) == [
        "aqvae",
        "xaqu",
    ]
    assert (
        check(lambda vector, *_: vector("num=sg").unify(vector("case=nom")).values)["case"] == "nom"
    )
    assert check(lambda vector, *_: vector("num=sg").unify(vector("num=pl"))) is None
    assert check(lambda vector, *_: vector("num=dual")) == "features"

    def filled(lib):
        category = nouns[id(lib)][1].category
        return lib.rewrite.rewrites("[num=sg]", category.feature_filler @ category.feature_mapper)

    assert agree(filled) == ["[case=n/a][num=sg]"]


def test_a_string_map_writes_its_labels_where_pynini_does():
    rng = random.Random(0)
    for size in [1, 2, 3, 5, 20] * 20:
        texts = ["".join(rng.choices("ab", k=rng.randrange(5))) for _ in range(2 * size)]
        entries = list(zip(texts[::2], texts[1::2], strict=True))
        ours = pynini.Fst.read_from_string(OURS.pynini.string_map(entries).write_to_string())
        assert pynini.isomorphic(ours, pynini.string_map(entries)), entries
