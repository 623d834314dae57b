"""`lookup` and flag diacritics, against the enumeration of paths and against foma."""

import math
import pickle
import random
import shutil
import subprocess
import sys
import warnings
from itertools import product

import pytest

import wfst
from wfst import Cascade, Fst
from wfst.search import depth_first

FLAGS = [f"@{op}.{feature}.{value}@" for op in "PNRDU" for feature in "FG" for value in "xy"] + [
    f"@{op}.{feature}@" for op in "RDC" for feature in "FG"
]
WORDS = ["".join(letters) for size in range(4) for letters in product("ab", repeat=size)]


@pytest.fixture(params=["depth first", "lattice"])
def search(request, monkeypatch):
    """Run a test with each of the two searches."""
    if request.param == "lattice":
        monkeypatch.setattr(depth_first, "_search_inputs", _give_up)


def _give_up(budget, arcs, labels, bounds, buffers):
    buffers.counts[0] = depth_first.GAVE_UP
    buffers.cursor[:] = buffers.cursor[0] + 1, 1, 0, 0, 0, 0
    return 0


def random_machine(seed, *, flags=True, outputs=("a", "b", "ab", "+T"), one_sided=True):
    """Return an acyclic machine with many ties, some negative costs, and flags on any side."""
    rng, arcs = random.Random(seed), []
    for _ in range(18):
        source = rng.randrange(6)
        read, written = rng.choice(["a", "b", None]), rng.choice([*outputs, None])
        if flags and rng.random() < 0.45:
            flag, second = rng.sample(FLAGS, 2)
            sides = [(flag, flag), (flag, written), (read, flag), (flag, second)]
            read, written = rng.choice(sides if one_sided else sides[:1])
        target = min(6, source + rng.choice([1, 1, 2]))
        arcs.append((source, target, read, written, rng.choice([0, 0, 0, 1, -1, 0.5])))
    arcs += [(0, 6, "a", "b", 3), (0, 6, "b", "a", 3)]
    return Fst.from_arcs(arcs, start=0, finals={4: 1, 5: 0, 6: 0}, weights="cost")


def obeys(flags):
    """Follow flags as Beesley and Karttunen define them, with the set of values left possible."""
    possible = {}
    for flag in flags:
        operation, feature, *value = flag.strip("@").split(".")
        value, now = set(value), possible.get(feature)
        if operation == "R" and (now is None or (value and now != value)):
            return False
        if operation == "D" and now is not None and value <= now:
            return False
        if operation == "U" and now is not None and not value <= now:
            return False
        if operation in "PUNC":
            possible[feature] = {"N": set("xyz") - value, "C": None}.get(operation, value)
    return True


def paths_of(machine):
    """Return (input, output, cost) for each path of an acyclic machine that obeys its flags."""
    arcs, finals, found = machine.arcs(), machine.final_costs, []

    def walk(state, read, written, flags, cost):
        if state in finals and obeys(flags):
            found.append((read, written, cost + finals[state]))
        for arc in arcs:
            if arc.source == state and arc.cost < math.inf:
                own = [arc.input] if arc.input in FLAGS else []
                a, b = ("" if name in (None, *FLAGS) else name for name in (arc.input, arc.output))
                walk(arc.target, read + a, written + b, flags + own, cost + arc.cost)

    walk(machine.start, "", "", [], 0.0)
    return found


def best_of(paths):
    best = {}
    for read, written, cost in paths:
        best[read, written] = min(round(cost, 6), best.get((read, written), math.inf))
    return best


def composed(left, right):
    return [(a, d, x + y) for a, b, x in left for c, d, y in right if b == c]


def check_lookups(model, paths):
    best = best_of(paths)
    batch = model.lookup_batch(WORDS, tokens="symbols")
    for word, outputs, first in zip(WORDS, batch, model.apply_batch(WORDS), strict=True):
        assert sorted(outputs) == sorted((b, cost) for (a, b), cost in best.items() if a == word)
        assert [cost for _, cost in outputs] == sorted(cost for _, cost in outputs)
        assert model.lookup(word, 2, tokens="symbols") == outputs[:2]
        assert first == (outputs[0][0] if outputs else None)


@pytest.mark.parametrize("flags", [False, True])
def test_lookup_gives_each_output_once_and_begins_with_that_of_apply(flags, search):
    for seed in range(12):
        machine = random_machine(seed, flags=flags, outputs=("a", "b", "ab", "+T", " "))
        check_lookups(machine, paths_of(machine))


def test_both_tiers_follow_flags_in_both_directions(tier):
    for seed in range(5):
        machine = random_machine(seed, outputs="ab", one_sided=False)
        check_lookups(machine, paths_of(machine))
        check_lookups(machine.invert(), [(b, a, cost) for a, b, cost in paths_of(machine)])


@pytest.mark.parametrize("is_whole", [True, False])
def test_each_stage_of_a_cascade_has_features_of_its_own(is_whole, monkeypatch):
    if not is_whole:
        monkeypatch.setattr("wfst.inference.cascade_graph._MAX_STATIC_ARCS", 0)
    for seed in range(8):
        left = random_machine(seed, outputs="ab", flags=seed % 4 != 1)
        right = random_machine(seed + 100, outputs="ab", flags=seed % 4 < 2)
        paths, cascade = composed(paths_of(left), paths_of(right)), Cascade(left, right)
        check_lookups(cascade, paths)
        totals = [sum(math.exp(-cost) for a, _, cost in paths if a == word) for word in WORDS]
        assert list(map(math.exp, cascade.score_batch(WORDS))) == pytest.approx(totals)


def test_the_questions_about_an_input_obey_flags():
    for seed in range(10):
        machine = random_machine(seed, outputs="ab")
        paths = paths_of(machine)
        decoded = machine.decode_batch(WORDS, skip_impossible=True)
        for word, path in zip(WORDS, decoded, strict=True):
            own = [each for each in paths if each[0] == word]
            total = sum(math.exp(-cost) for *_, cost in own)
            assert math.exp(machine.score(word)) == pytest.approx(total)
            assert sorted(paths_of(machine.lattice(word))) == sorted(own)
            if not own:
                assert path is None
                with pytest.raises(wfst.NoPathError):
                    machine.apply(word)
                continue
            assert path.cost == machine.decode(word, beam=50).cost == min(c for *_, c in own)
            listed = [(word, "".join(p.output), p.cost) for p in machine.nbest(word, 99)]
            assert best_of(listed) == best_of(own)


def test_the_questions_about_all_paths_obey_flags():
    for seed in range(10):
        machine = random_machine(seed)
        paths = sorted(paths_of(machine))
        listed = [("".join(p.input), "".join(p.output), p.cost) for p in machine.paths()]
        assert sorted(listed) == paths == sorted(paths_of(machine.remove_flags()))
        assert machine.path_sum(wfst.semirings.COUNTING) == len(paths)
        assert machine.shortest_path().cost == min(cost for *_, cost in paths)
        for path in machine.sample_batch(10, seed=0):
            assert ("".join(path.input), "".join(path.output), path.cost) in paths
        plain = machine.remove_flags()
        assert set(FLAGS).isdisjoint([*plain.input_symbols, *plain.output_symbols])
        assert machine.project("input").equivalent(plain.project("input"))


def test_operations_keep_to_the_paths_that_obey_flags():
    for seed in range(8):
        a, b = random_machine(seed, outputs="ab"), random_machine(seed + 50, outputs="ab")
        first, second = paths_of(a), paths_of(b)
        reads, writes = [(x, x, c) for x, _, c in first], [(y, y, c) for _, y, c in second]
        inputs, outputs = a.project("input"), b.project("output")
        kept, both = {x for x, *_ in first}, composed(first, second)
        cases = {
            "trim": (a.trim(), first),
            "optimize": (a.optimize(), first),
            "remove_epsilons": (a.remove_epsilons(), first),
            "push": (a.push(labels=True), first),
            "minimize": (inputs.minimize(), reads),
            "union": (a | b, first + second),
            "reverse": (a.reverse(), [(x[::-1], y[::-1], c) for x, y, c in first]),
            "compose": (a @ b, both),
            "compose left": (a @ b.remove_flags(), both),
            "compose right": (a.remove_flags() @ b, both),
            "string": ("a" @ a, [path for path in first if path[0] == "a"]),
            "intersect": (inputs & outputs, composed(reads, writes)),
            "difference": (outputs - inputs, [path for path in writes if path[0] not in kept]),
            "priority": (a.priority_union(b), first + [p for p in second if p[0] not in kept]),
            "cross": (wfst.cross(a, b), [(x, y, c + d) for x, _, c in first for _, y, d in second]),
            "keep_best": (a.keep_best(999), first),
        }
        for name, (result, expected) in cases.items():
            assert best_of(paths_of(result)) == best_of(expected), (name, seed)


def test_paths_name_the_states_of_the_machine_and_no_result_repeats_a_name():
    arcs = [("s", "t", "@P.F.x@", "1", 0), ("s", "t", "@P.F.y@", "2", 0), ("t", "u", "a", "a", 0)]
    arcs.append(("u", "v", "@R.F@", "@R.F@", 0))
    machine = Fst.from_arcs(arcs, start="s", finals=["v"], weights="cost")
    assert list(dict.fromkeys(machine.decode("a").states)) == [*"stuv"]
    for result in machine.lattice("a"), "a" @ machine, machine.project("input"):
        assert len(set(result.states)) == result.num_states


def test_a_machine_with_flags_composes_with_bytes():
    machine = wfst.union(["@U.F.x@", "a"], ["@U.F.y@", "é"]).concat(["@R.F.y@", "d"])
    words = wfst.union(b"ad", "éd".encode()).closure()
    for model in machine @ words, words @ machine, Cascade(words, machine):
        assert model.apply_batch(["ad", "éd"]) == [None, "éd"]


def test_delayed_outputs_do_not_reorder_flags():
    tests = ["@P.F.x@", "@R.F.x@", "@P.F.y@"]
    machine = wfst.union(*(wfst.cross("", b) + tests + wfst.cross(a, "") for a, b in ["ac", "bd"]))
    for result in machine.determinize(), machine.minimize(), machine.optimize():
        assert result.lookup_batch(["a", "b"]) == [[("c", 0)], [("d", 0)]]


def test_parts_in_a_row_share_features_and_whole_grammars_warn_of_it():
    either = wfst.union(["@U.F.x@", "a"], ["@U.F.y@", "b"])
    for repeat in either.closure, lambda: either + either:
        with pytest.warns(wfst.WfstWarning, match=r"F as one part sets it.*remove_flags"):
            assert repeat().apply_batch(["aa", "ab"]) == ["aa", None]
    assert either.remove_flags().closure().apply("ab") == "ab"
    assert either.concat(["@R.F.y@", "c"]).apply_batch(["ac", "bc"]) == [None, "bc"]


def test_what_cannot_follow_flags_names_the_cure():
    machine = wfst.acceptor(["@P.F.x@", "a"])
    for call in (
        lambda: wfst.train(machine, ["a"]),
        lambda: wfst.train(Cascade(wfst.acceptor("a"), machine), ["a"]),
        lambda: wfst.rewrite_rule(wfst.cross("a", "b"), left=machine),
        machine.shortest_distances,
    ):
        with pytest.raises(wfst.InputError, match=r"@P\.F\.x@.*remove_flags"):
            call()


def test_a_machine_too_large_to_expand_is_still_searched():
    parts = [
        wfst.union(*([f"@{op}.F{i}.{letter}@", letter] for letter in "ab"))
        for op in "PR"
        for i in range(40)
    ]
    copy, word = parts[0].concat(*parts[1:]), "abbab" * 8
    for model in copy, pickle.loads(pickle.dumps(copy)), Cascade(copy, copy), (word * 2) @ copy:
        assert model.lookup_batch([word * 2, word + word[::-1]]) == [[(word * 2, 0)], []]
        assert model.decode(word * 2).cost == model.score(word * 2) == 0
    with pytest.raises(wfst.LimitError, match=r"over 5,000 arcs.*max_arcs"):
        copy.remove_flags(max_arcs=5000)


def test_other_copies_what_it_reads_and_never_a_flag(search):
    arcs = [
        (0, 0, wfst.OTHER, wfst.OTHER, 0),
        (0, 0, "a", "A", 0),
        (0, 1, "@D.F@", "@D.F@", 0),
        (0, 1, "@R.F@", "!", 0),
        (1, 2, None, "+X", 1),
    ]
    machine = Fst.from_arcs(arcs, start=0, finals={1: 0, 2: 0}, weights="cost")
    assert machine.lookup_batch(["ž", "xaé"]) == [[(w, 0), (w + "+X", 1)] for w in ("ž", "xAé")]
    assert sorted(machine.invert().lookup("xA")) == [("xA", 0), ("xa", 0)]
    assert sum(arc.input in FLAGS or arc.output in FLAGS for arc in machine.invert().arcs()) == 2


def test_other_is_copied_through_the_stages_of_a_large_cascade(monkeypatch):
    monkeypatch.setattr("wfst.inference.cascade_graph._MAX_STATIC_ARCS", 0)
    first = wfst.rewrite_rule(wfst.cross("a", "bb"), optional=True)
    cascade = Cascade(first, wfst.rewrite_rule(wfst.cross("b", "c").weighted(cost=1)))
    expected = [[("žaé", 0), ("žccé", 2)], [("xc", 1)], [("", 0)]]
    assert cascade.lookup_batch(["žaé", "xb", ""]) == expected


def test_failure_arcs_are_followed():
    arcs = [(0, 2, "a", "x", 5), (0, 1, wfst.FAILURE, None, 1)]
    arcs += [(1, 2, a, b, 0) for a, b in ["ay", "by", "bz"]]
    machine = Fst.from_arcs(arcs, start=0, finals=[2], weights="cost")
    assert machine.lookup_batch(["a", "b", "c"]) == [[("x", 5)], [("y", 1), ("z", 1)], []]


def test_other_models_list_what_nbest_does():
    hmm = wfst.Hmm([0.6, 0.4], [[0.7, 0.3], [0.2, 0.8]], [[0.9, 0.1], [0.3, 0.7]], symbols="HT")
    outputs, paths = hmm.lookup("HTH"), hmm.nbest("HTH", 99)
    assert [text for text, _ in outputs] == [" ".join(map(str, path.output)) for path in paths]
    assert [cost for _, cost in outputs] == pytest.approx([path.cost for path in paths])
    model = wfst.NGram.train([["the", "cat"], ["a", "cat"]], order=2, smoothing="witten-bell")
    assert model.lookup("a cat") == [("a cat", pytest.approx(model.decode(["a", "cat"]).cost))]


def test_no_output_is_an_empty_list():
    machine = wfst.cross("a", "b")
    assert machine.lookup("☃") == machine.lookup("") == machine.lookup("a", 0) == []
    assert Fst().lookup("a") == machine.lookup_batch([]) == []


def test_exponentially_many_paths_and_spellings_of_few_outputs():
    spellings = wfst.cross("x", ["ab"]) | wfst.cross("x", "ab") | wfst.cross("x", "ab")
    machine = spellings.closure() + wfst.cross("", " ").weighted(cost=1).optional()
    assert machine.lookup("x" * 80) == [("ab" * 80, 0), ("ab" * 80 + " ", 1)]


def test_a_null_cycle_that_writes_nothing_ends():
    arcs = [(0, 1, None, None, 0), (1, 0, "@P.F.x@", "@P.F.x@", 0), (0, 2, "@R.F@", "b", 0)]
    machine = Fst.from_arcs([*arcs, (2, 3, "a", None, 0)], start=0, finals=[3], weights="cost")
    assert machine.lookup("a") == [("b", 0)]


def test_a_negative_cycle_has_no_best_output():
    machine = "a" + wfst.cross("", "b").weighted(cost=-1).closure()
    with pytest.raises(wfst.DivergenceError):
        machine.lookup("a")


def test_too_many_outputs_stop_at_the_limit_with_a_warning(monkeypatch):
    monkeypatch.setattr("wfst.inference.lookup.MAX_ENDLESS_OUTPUTS", 5)
    monkeypatch.setattr("wfst.inference.lookup.MAX_OUTPUTS", 1024)
    endless = "a" + wfst.cross("", "b").weighted(cost=1).closure()
    with pytest.warns(wfst.WfstWarning, match="'a' has endless outputs.* best 5"):
        assert endless.lookup_batch(["b", "a"]) == [[], [("a" + "b" * i, i) for i in range(5)]]
    many = wfst.cross("a", wfst.union("x", "y")).closure()
    with pytest.warns(wfst.WfstWarning, match="over 1,024 outputs"):
        assert len(set(many.lookup("a" * 11))) == 1024
    with warnings.catch_warnings(action="error"):
        assert len(endless.lookup("a", 7)) == 7
        assert len(many.lookup("a" * 10)) == 1024
    monkeypatch.setattr("wfst.inference.lookup.MAX_CHARACTERS", 100)
    with pytest.warns(wfst.WfstWarning, match="stopped at the best 6"):
        assert len(many.lookup("a" * 20)) == 6


def test_a_batch_larger_than_the_buffers_keeps_its_order():
    machine = (wfst.cross("a", wfst.union("x", "y")) | wfst.union(*"bcd")).closure()
    words = [w for w in map("".join, product("abcd", repeat=6)) if w.count("a") < 2] * 2
    found = machine.lookup_batch(words, workers=2)
    assert list(map(dict, found)) == [{w.replace("a", x): 0 for x in "xy"} for w in words]
    assert found[0] is not found[len(words) // 2]


def test_both_tiers_spell_a_large_batch(tier):
    spellings = {"a": "é", "b": "<名詞>", "c": "\U0001f600", "d": None}
    arcs = [(0, 0, read, written, 0) for read, written in spellings.items()]
    machine = Fst.from_arcs(arcs, start=0, finals=[0], weights="cost")
    words = ["", *map("".join, product("abcd", repeat=5))]
    expected = [[("".join(spellings[c] or "" for c in word), 0)] for word in words]
    assert machine.lookup_batch(words) == expected


def test_a_small_lookup_does_not_import_numba():
    code = "import sys, wfst; wfst.acceptor(['@P.F.x@', 'a']).lookup('a'); print(*sys.modules)"
    assert "numba" not in subprocess.check_output([sys.executable, "-c", code], text=True).split()


@pytest.mark.skipif(not shutil.which("flookup"), reason="needs foma")
def test_flags_mean_what_they_do_in_foma(tmp_path):
    flags = [flag for flag in FLAGS if ".F" in flag]
    letters = dict(zip("abcdefghijklm", flags, strict=True))
    choice = " | ".join(f'{letter} "{flag}"' for letter, flag in letters.items())
    script = ["-e", f"regex [{choice}]*;", "-e", f"save stack {tmp_path}/m.foma", "-s"]
    subprocess.run(["foma", *script], check=True, capture_output=True)
    words = list(map("".join, product(letters, repeat=3)))
    lines = subprocess.check_output(
        ["flookup", "-x", f"{tmp_path}/m.foma"], input="\n".join(words), text=True
    )
    arcs = [arc for a, f in letters.items() for arc in [(0, a, a, a, 0), (a, 0, f, f, 0)]]
    machine = Fst.from_arcs(arcs, start=0, finals=[0], weights="cost")
    for model in machine, machine.remove_flags():
        assert [output or "+?" for output in model.apply_batch(words)] == lines.split()


@pytest.mark.skipif(not shutil.which("flookup"), reason="needs foma")
def test_as_in_foma_only_the_flags_of_the_side_that_is_read_count(tmp_path):
    for seed in range(8):
        machine = random_machine(seed, outputs="ab")
        lines = [
            f"{a.source}\t{a.target}\t{a.input or '@0@'}\t{a.output or '@0@'}"
            for a in machine.arcs()
        ]
        rows = [*lines, *map(str, machine.final_costs), ""]
        (tmp_path / "m.att").write_text("\n".join(rows))
        script = ["-e", "read att m.att", "-e", "save stack m.foma", "-s"]
        subprocess.run(["foma", *script], check=True, capture_output=True, cwd=tmp_path)
        for model, options in (machine, ["-i"]), (machine.invert(), []):
            command, given = ["flookup", *options, "m.foma"], "\n".join(WORDS[1:])
            printed = subprocess.check_output(command, input=given, text=True, cwd=tmp_path)
            theirs = {line for line in printed.splitlines() if line and "+?" not in line}
            assert {f"{w}\t{text}" for w in WORDS[1:] for text, _ in model.lookup(w)} == theirs
