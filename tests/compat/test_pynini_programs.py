"""The layer and the real Pynini run the same programs, and must give the same answers."""

import copy
import inspect
import pickle
import random
import re
from functools import partial

import pytest

from wfst.compat import pynini as ours

real = pytest.importorskip("pynini")


def outcome(program, p):
    """Return what `program` gives with the module `p`, or the name of the error that it raises."""
    try:
        return program(p)
    except (ValueError, RuntimeError, TypeError, LookupError, OSError) as error:
        return type(error).__name__


def agree(program):
    assert outcome(program, ours) == outcome(program, real)


def relation(p, fst):
    """Return the best cost of each pair of strings of up to three symbols."""
    short = p.closure(p.union(*"abc"), 0, 3).optimize()
    costs = {}
    for read, written, weight in (short @ fst @ short).rmepsilon().paths().items():
        costs[read, written] = min(float(weight), costs.get((read, written), 1e9))
    return {pair: round(cost, 3) for pair, cost in costs.items()}


def word(rng):
    return "".join(rng.choices("abc", k=rng.randrange(3)))


def through_encoding(p, fst):
    mapper = p.EncodeMapper(encode_labels=True, encode_weights=True)
    return p.determinize(fst.encode(mapper)).minimize().decode(mapper)


def machine(p, rng, depth):
    """Build a random machine. The draws do not depend on the module `p`."""

    def part():
        return machine(p, rng, depth - 1)

    def operand():
        return word(rng) if rng.random() < 0.3 else part()

    def language():
        return unweighted().project("input")

    def unweighted():
        return p.arcmap(part(), map_type="rmweight")

    def rule():
        contexts = [rng.choice(["", "", "a", "b", edge]) for edge in ("[BOS]", "[EOS]")]
        change = p.cross(rng.choice(["a", "b", "ab"]), word(rng))
        options = rng.choice(["ltr", "rtl", "sim"]), rng.choice(["obl", "opt"])
        return p.cdrewrite(change, *contexts, p.union(*"abc").star, *options)

    leaves = [
        lambda: p.accep(word(rng), weight=rng.choice([None, 0.5, "2"])),
        lambda: p.cross(word(rng), word(rng)),
        lambda: p.union(word(rng), word(rng), word(rng)),
        lambda: p.string_map([(word(rng), word(rng), str(rng.random())[:4]) for _ in range(4)]),
        lambda: p.string_map([word(rng) for _ in range(rng.randrange(4))]),
        rule,
    ]
    operations = [
        lambda: part() + operand(),
        lambda: operand() + part(),
        lambda: operand() | part(),
        lambda: part().union(operand(), operand()),
        lambda: part() @ rule(),
        lambda: part().star @ part().plus,
        lambda: p.project(part(), "output") - language(),
        lambda: p.intersect(language().star, p.project(part(), "output")),
        lambda: p.cross(operand(), operand()),
        lambda: p.closure(part(), *rng.choice([(), (1,), (2,), (0, 1), (1, 2), (2, 2)])),
        lambda: part() ** rng.choice([0, 2, (1, ...), (0, 2)]),
        lambda: part().ques,
        lambda: part().invert(),
        lambda: part().optimize(),
        lambda: part().rmepsilon().connect().arcsort().topsort(),
        lambda: p.reverse(part()),
        lambda: p.push(part().connect(), push_weights=True),
        lambda: p.determinize(language().rmepsilon()).minimize(),
        lambda: p.arcmap(part().rmepsilon(), map_type=rng.choice(["input_epsilon", "superfinal"])),
        lambda: part().relabel_pairs(ipairs=[(97, 98)], opairs=[(99, 0)]),
        lambda: p.leniently_compose(unweighted(), unweighted(), p.union(*"abc").star),
        lambda: p.Fst.read_from_string(part().write_to_string()),
        lambda: through_encoding(p, part()),
        lambda: p.disambiguate(p.project(p.closure(p.union(*"abc"), 0, 3) @ part(), "input")),
        lambda: pickle.loads(pickle.dumps(part())),
    ]
    return rng.choice(operations if depth else leaves)()


@pytest.mark.parametrize("seed", range(200))
def test_a_random_program_gives_the_same_relation(seed):
    def program(p):
        return relation(p, machine(p, random.Random(seed), 1 + seed % 3))

    assert program(ours) == pytest.approx(program(real), abs=0.01)


def grammar(p, rng):
    """Build a small, very ambiguous grammar, in the manner of a text normaliser."""

    def text():
        return "".join(rng.choices("ab", k=rng.randrange(1, 4)))

    def token():
        table = p.string_map([(text(), text() + word(rng)) for _ in range(5)])
        rules = [table, p.cross(text(), word(rng)), p.cross(p.union(text(), text()), text())]
        rules.append(table @ p.union(p.cross("a", ""), p.cross("", "c") + "b").star)
        return p.accep("", rng.choice([1, 1, 1.1])) + rng.choice(rules)

    return p.union(*[token() for _ in range(6)]).optimize()


@pytest.mark.parametrize("seed", range(40))
def test_an_optimized_grammar_has_the_same_shape(seed):
    def program(p):
        fst = grammar(p, random.Random(seed))
        paths, found = fst.paths(), []
        while not paths.done():
            found.append((paths.ilabels(), paths.olabels(), round(float(paths.weight()), 4)))
            paths.next()
        return fst.num_states(), sorted(found)

    assert program(ours) == program(real)


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("weights", ["identity", "rmweight"])
def test_ties_in_one_grammar_go_the_same_way(seed, weights):
    built = real.arcmap(grammar(real, random.Random(seed)), map_type=weights)
    stored = (built | "a" | "b").star.optimize().write_to_string()
    texts = ["".join(random.Random(k).choices("ab", k=k)) for k in range(12)]

    def program(p):
        fst = p.Fst.read_from_string(stored)
        return [p.shortestpath(text @ fst).string() for text in texts]

    assert program(ours) == program(real)


def by_hand(p, rng, arc_type="standard", acyclic=False):
    fst, size = p.Fst(arc_type), rng.randrange(1, 6)
    fst.add_states(size)
    fst.set_start(0 if acyclic else rng.randrange(size))
    for _ in range(rng.randrange(10)):
        source, target = rng.randrange(size), rng.randrange(size)
        labels = [rng.choice([0, 97, 98, 99]) for _ in range(2)]
        weight = p.Weight(fst.weight_type(), rng.choice([0, 0, 1, 2.5]))
        if not acyclic or source < target:
            fst.add_arc(source, p.Arc(*labels, weight, target))
    for state in rng.sample(range(size), k=min(size, 2)):
        fst.set_final(state, rng.choice([None, 0.25]))
    return fst


@pytest.mark.parametrize("seed", range(60))
def test_a_machine_built_by_hand_is_seen_and_edited_alike(seed):
    def program(p):
        fst = by_hand(p, random.Random(seed))
        before, seen = fst.copy(), [str(fst), fst.print(acceptor=True, show_weight_one=True)]
        names = ["ACCEPTOR", "I_DETERMINISTIC", "O_DETERMINISTIC", "EPSILONS", "I_EPSILONS"]
        names += ["O_LABEL_SORTED", "WEIGHTED", "CYCLIC", "INITIAL_CYCLIC", "TOP_SORTED"]
        names += ["ACCESSIBLE", "COACCESSIBLE", "STRING"]
        seen += [(name, bool(fst.properties(getattr(p, name), True))) for name in names]
        for state in fst.states():
            seen += [fst.num_arcs(state), fst.num_input_epsilons(state), str(fst.final(state))]
            seen += [(a.ilabel, a.olabel, float(a.weight), a.nextstate) for a in fst.arcs(state)]
            arcs = fst.mutable_arcs(state)
            for arc in arcs:
                arc.olabel, arc.weight = arc.ilabel + 1, 3
                arcs.set_value(arc)
        seen += [str(fst), str(fst.delete_arcs(0)), str(fst.delete_states([0])), fst.start()]
        return [*seen, fst.num_states(), str(before), before == fst, str(p.invert(before))]

    assert program(ours) == program(real)


@pytest.mark.parametrize("seed", range(40))
def test_paths_and_distances_of_an_acyclic_machine_agree(seed):
    def program(p):
        fst = by_hand(p, random.Random(seed), acyclic=True).connect()
        paths, seen = fst.paths(), []
        while not paths.done():
            seen.append((paths.ilabels(), paths.ostring(), str(paths.weight())))
            paths.next()
        log = p.arcmap(fst, map_type="to_log")
        for each, reverse in (fst, False), (fst, True), (log, False), (log, True):
            seen.append([round(float(w), 3) for w in p.shortestdistance(each, reverse=reverse)])
        outputs = p.project(fst, "output").rmepsilon()
        for best in (
            p.shortestpath(fst),
            p.shortestpath(fst, nshortest=3),
            p.shortestpath(outputs, nshortest=3, unique=True),
            p.shortestpath(fst, nshortest=9, weight=1.1),
        ):
            seen.append(sorted(map(float, best.paths().weights())))
        return [*seen, relation(p, p.prune(fst, weight=1.1))]

    assert program(ours) == program(real)


@pytest.mark.parametrize("token_type", ["byte", "utf8"])
def test_random_strings_compile_to_the_same_labels(token_type):
    rng = random.Random(0)
    pieces = [*"[[]]\\\\ an07é-", "[BOS]", "[EOS]", "[0x41]", "[ab]"]

    def names(p, text):
        labels = p.accep(text, token_type=token_type).paths().ilabels()
        return [p.generated_symbols().find(n) if n >= 0xF0000 else n for n in labels]

    for _ in range(3000):
        text = "".join(rng.choices(pieces, k=rng.randrange(6)))
        if "[-" not in text:  # We have no negative labels.
            agree(partial(names, text=text))
        assert ours.escape(text) == real.escape(text)


def table(p):
    symbols = p.SymbolTable("words")
    for word in "<eps>", "the", "cat":
        symbols.add_symbol(word)
    symbols.add_symbol("sat", 7)
    return symbols


def in_utf8(p):
    with p.default_token_type("utf8"):
        inside = p.accep("é").num_states(), ("é" @ p.cross("é", "ü")).string()
    return inside, p.accep("é").num_states()


def aliases(p):
    seen = []
    for statement in "b += 'x'", "b |= 'x'", "b @= 'a'", "b -= 'a'", "b **= 2", "b = b.star":
        names = {"b": (a := p.accep("a"))}
        exec(statement, names)
        seen.append((names["b"] is a, relation(p, a @ p.closure(p.cross("a", "b") | "x"))))
    a = p.accep("a")
    others = [a + "b", p.union(a), copy.copy(a), copy.deepcopy(a), p.optimize(a)]
    seen.append([a.optimize() is a, a.closure() is a, a.concat("c") is a, a.invert() is a])
    return seen, [relation(p, fst) for fst in (a, *others)]


def replaced(p, **options):
    pairs = [(1000, p.accep("a[1001]b[1002]")), (1001, p.union("c", "[1002]")), (1002, p.accep(""))]
    paths = p.replace(pairs, **options).paths("utf8", "utf8")
    return sorted(item[:2] for item in paths.items())


CALLS = [
    "p.accep(b'a')",
    "p.accep('a', weight='x')",
    "p.accep('a', arc_type='x')",
    "p.accep('a', token_type='x')",
    "str(p.accep('ab', weight=1.23456789))",
    "p.accep('a[ab][300]').string()",
    "p.accep('[200]').string()",
    "p.union('a', 'b').string()",
    "p.shortestpath(p.accep('a') @ 'b').string()",
    "(p.accep('a') @ 'b').start()",
    "p.accep('a').star.paths()",
    "p.closure('a', 2, 1)",
    "p.union(['a', 'b'])",
    "p.difference('a', p.accep('a', 1))",
    "p.difference(p.cross('a', 'b'), 'b')",
    "p.intersect('a', p.cross('a', 'b'))",
    "p.accep('a').project('x')",
    "p.accep('a') + p.accep('a', arc_type='log')",
    "('b' + p.accep('a', arc_type='log')).arc_type()",
    "p.shortestpath(p.accep('a', arc_type='log'))",
    "p.determinize(p.union(p.cross('a', 'b'), p.cross('a', 'c')).rmepsilon())",
    "p.cdrewrite(p.cross('a', 'b'), p.cross('a', 'b'), '', p.union('a', 'b').star)",
    "p.cdrewrite(p.cross('a', 'b'), '', '', p.union('a', 'b').star, 'up')",
    "p.string_map([()])",
    "p.string_map(['['])",
    "p.string_map([('a', 'b', 'x')])",
    "p.string_map({'a': 'b'}).string()",
    "p.string_file('no such file')",
    "p.Fst.read('no such file')",
    "p.Far('no such file')",
    "p.Fst().final(0)",
    "p.accep('a') == 'a', p.accep('a') != 'b'",
    "p.equivalent(p.union('a', 'b').optimize(), p.union('b', 'a').optimize())",
    "p.equivalent('a', p.accep('a', 1))",
    "str(p.Weight('tropical', 0.1)), float(p.Weight('log', '0.1')), str(p.Weight.zero('log'))",
    "[str(f(p.Weight('log', 1), p.Weight('log', 2)))[:6] for f in (p.plus, p.times, p.divide)]",
    "str(p.power(p.Weight('tropical', 1.5), 2)), p.Weight.no_weight('log').member()",
    "list(table(p)), table(p).find('dog'), table(p).find(3), table(p).available_key()",
    "table(p).write_to_string(), list(p.compact_symbol_table(table(p)))",
    "p.accep('the cat sat', token_type=table(p)).string(table(p))",
    "p.accep('the dog', token_type=table(p))",
    "str(p.accep('the cat', token_type=table(p)).set_input_symbols(table(p)).invert())",
    "str(p.accep('[1][7]').set_input_symbols(table(p))"
    ".relabel_tables(new_isymbols=p.compact_symbol_table(table(p))))",
    "sorted(set(p.randgen(p.union('a', 'bc'), npath=50, seed=1).paths().ostrings()))",
    "str(p.encode(p.accep('ab', 2), p.EncodeMapper('standard', True, True)))",
    "str(p.encode(p.cross('aa', 'bc'), p.EncodeMapper('standard', False, True)))",
    "p.disambiguate(p.string_map([('a', 'b'), ('a', 'c')]))",
    "relation(p, p.determinize(p.string_map(['a', ('a', 'c', '1')]), det_type='disambiguate'))",
    "in_utf8(p)",
    "aliases(p)",
    "replaced(p)",
    "replaced(p, epsilon_on_replace=True)",
    "replaced(p, call_arc_labeling='both', return_arc_labeling='output', return_label=33)",
]


@pytest.mark.parametrize("call", CALLS)
def test_a_call_gives_the_same_result_or_error(call):
    agree(lambda p: eval(call, globals() | {"p": p}))


@pytest.mark.parametrize("far_type", ["default", "stlist"])
@pytest.mark.parametrize("arc_type", ["standard", "log", "log64"])
@pytest.mark.parametrize(("writer", "reader"), [(ours, real), (real, ours)])
def test_each_reads_the_archives_of_the_other(writer, reader, arc_type, far_type, tmp_path):
    path = str(tmp_path / "a.far")
    machines = {name: by_hand(writer, random.Random(name), arc_type) for name in "abc"}
    with writer.Far(path, "w", arc_type, far_type) as archive:
        for name, fst in machines.items():
            archive[name] = fst
    archive = reader.Far(path)
    assert (archive.arc_type(), archive.far_type()) == (
        arc_type,
        far_type.replace("default", "sttable"),
    )
    assert {name: str(fst) for name, fst in archive} == {n: str(f) for n, f in machines.items()}
    if far_type == "default":
        assert str(archive["b"]) == str(machines["b"])
        with pytest.raises(KeyError):
            archive["d"]


@pytest.mark.parametrize(("writer", "reader"), [(ours, real), (real, ours)])
def test_each_reads_the_tables_of_the_other(writer, reader, tmp_path):
    path = str(tmp_path / "table")
    table(writer).write(path)
    assert list(reader.SymbolTable.read(path)) == list(table(reader))
    table(writer).write_text(path)
    assert list(reader.SymbolTable.read_text(path)) == list(table(reader))
    writer.accep("[1][7]").set_output_symbols(table(writer)).write(path)
    assert str(reader.Fst.read(path)) == "0\t1\t1\tthe\n1\t2\t7\tsat\n2\n"


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("text", ["3 5 the cat 0.5\n5 3 sat <eps>\n5 2", "0 1 the dog", "0 1 the"])
def test_the_compiler_reads_text_alike(text, keep):
    def program(p):
        tables = {"isymbols": table(p), "osymbols": table(p), "keep_isymbols": keep}
        compiler = p.Compiler(**tables, keep_state_numbering=keep)
        print(text, file=compiler)
        return str(compiler.compile())

    assert outcome(program, ours) == outcome(program, pytest.importorskip("pywrapfst"))


def test_every_public_name_and_method_is_there():
    names = {n for n in dir(real) if n[0] != "_" and not inspect.ismodule(getattr(real, n))}
    internal = re.compile(r"(ARC|ENCODE)_.*|.*_PROPERTIES")  # Masks for OpenFst's own use.
    assert {name for name in names - set(ours.__all__) if not internal.fullmatch(name)} == set()
    for kind in "Fst", "Far", "SymbolTable", "Weight", "Arc":
        wanted = {name for name in dir(getattr(real, kind)) if name[0] != "_"}
        assert wanted - set(dir(getattr(ours, kind))) == set()


@pytest.mark.parametrize("weights", [[None], [1.5], [0, 1, 2]])
def test_the_closure_of_a_large_alphabet_is_optimized_as_far(weights):
    def program(p):
        letters = [
            p.accep(chr(0x4E00 + i), weights[i % len(weights)], token_type="utf8")
            for i in range(400)
        ]
        fst = p.union(*letters).star.optimize()
        return fst.num_states(), sum(map(fst.num_arcs, fst.states()))

    agree(program)
