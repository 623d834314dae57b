"""The train command, and the flags that search a cascade."""

import json
import math
from pathlib import Path

import pytest

import wfst

CHANNEL = "# weights: probability\n0 0 a X .5\n0 0 b X .5\n0 0 a Y .5\n0 0 b Y .5\n0\n"
SOURCE = "# weights: probability\n0 1 X X 1\n1 1 Y Y .25\n1 1 X X .25\n1 .5\n"
BOTH = "channel.att source.att --normalize given-output,fixed"


@pytest.fixture
def run(run):
    Path("channel.att").write_text(CHANNEL)
    Path("source.att").write_text(SOURCE)
    return run


def weights(fst):
    return {arc.input + arc.output: arc.probability for arc in fst.arcs()}


def logs(outcome):
    assert outcome.status == 0, outcome.err
    return [float(line.split("\t")[1]) for line in outcome.out.splitlines()]


def test_pairs_are_counted_with_their_weights(run):
    lines = "a b\tX Y\t3\nb\tX\n"
    logs(run(f"train {BOTH} --pairs --iterations 1 -o c.att -o s.att", lines))
    assert weights(wfst.read("c.att")) == pytest.approx({"aX": 0.75, "bX": 0.25, "aY": 0, "bY": 1})
    assert weights(wfst.read("s.att")) == weights(wfst.read("source.att"))


def test_partly_labelled_lines_train_as_the_library_does(run):
    found = logs(run(f"train {BOTH} --pairs -o m.wfst", "a b a\tX _ X|Y\na b\t\t2\nb a\tX Y\n"))
    examples = [
        wfst.Example("aba", ["X", None, {"X", "Y"}]),
        wfst.Example("ab", weight=2),
        wfst.Example("ba", "XY"),
    ]
    model = wfst.Cascade(wfst.read("channel.att"), wfst.read("source.att"))
    result = wfst.train(model, examples, normalize=["given-output", "fixed"])
    assert found == pytest.approx(result.log_likelihoods)
    assert wfst.read("m.wfst").score("ab") == pytest.approx(result.model.score("ab"))
    assert "stage 1" in run("info m.wfst").out


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--hard", {"hard": True}),
        ("--pseudocount 0.5", {"pseudocount": 0.5}),
        ("--lock start,transition", {"locked": ["start", "transition"]}),
        ("--randomize --seed 3", {"randomize": True, "seed": 3}),
        ("--restarts 9", {"restarts": 9}),
    ],
)
def test_each_flag_is_the_option_of_its_name(run, flags, options):
    coins = wfst.Hmm([0.6, 0.4], [[0.7, 0.3], [0.2, 0.8]], [[0.9, 0.1], [0.3, 0.7]], symbols="HT")
    wfst.write(coins, "coins.wfst")
    found = logs(run(f"train coins.wfst --chars {flags} -o m.wfst", "HHTTT\nHTHH\n"))
    assert found == pytest.approx(wfst.train(coins, ["HHTTT", "HTHH"], **options).log_likelihoods)
    assert found != pytest.approx(wfst.train(coins, ["HHTTT", "HTHH"]).log_likelihoods)


def test_held_out_lines_stop_the_run(run):
    Path("dev.txt").write_text("b b\n")
    line = f"train {BOTH} --held-out dev.txt --patience 1 --format json -o m.wfst"
    records = list(map(json.loads, run(line, "a a\na b\n").out.splitlines()))
    assert [record["iteration"] for record in records] == [0, 1]
    assert wfst.read("m.wfst").score("bb") == pytest.approx(records[0]["held_out"])


def test_a_checkpoint_goes_on_where_it_stopped(run):
    whole = logs(run(f"train {BOTH} --iterations 6 -o m.wfst", "a a b\nb\n"))
    for iterations in (2, 6):
        line = f"train {BOTH} --iterations {iterations} --checkpoint saved.wfst -o m.wfst"
        assert logs(run(line, "a a b\nb\n")) == whole[: iterations + 1]
    assert "other data" in run(line, "a\n").err


def test_a_new_hmm_needs_only_its_size(run):
    logs(run("train --states 2 --topology left-to-right --chars -o m.wfst", "aaabb\naabbb\n"))
    assert wfst.read("m.wfst").decode("abb").output == [0, 1, 1]


@pytest.mark.parametrize("options", [{"add": 1}, {"discount": 0.5}, {"order": 2}])
def test_tags_are_counted_with_smoothing_or_history(run, options):
    Path("corpus.txt").write_text("dogs/N bark/V\ncats/N chase/V dogs/N\n")
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    assert run(f"train --tagged corpus.txt {flags} -o m.wfst").status == 0
    expected = wfst.Hmm.from_tagged(wfst.read_tagged("corpus.txt"), **options)
    assert wfst.read("m.wfst").score(["cats", "bark"]) == expected.score(["cats", "bark"])


@pytest.mark.parametrize(
    ("line", "stdin", "status", "message"),
    [
        (f"train {BOTH} -o m.att", "a", 2, "only .wfst holds a cascade"),
        (f"train {BOTH},joint -o m.wfst", "a", 2, "each of the 2 stages"),
        (f"train {BOTH} --order 2 -o m.wfst", "a", 2, "--order: not with a MODEL"),
        (f"train {BOTH} --lock arcs -o m.wfst", "a", 2, "--lock"),
        (f"train {BOTH} --pairs -o m.wfst", "a\tX\n\na\tY\n", 1, "line 3: paths read"),
        (f"train {BOTH} --pairs -o m.wfst", "a\tX\t1,5\n", 1, "line 1: the weight"),
        (f"train {BOTH} --pairs -o m.wfst", "a\tZ\n", 1, "never writes 'Z'"),
    ],
)
def test_mistakes_name_their_place(run, line, stdin, status, message):
    outcome = run(line, stdin)
    assert (outcome.status, message in outcome.err, Path("m.wfst").exists()) == (
        status,
        True,
        False,
    )


def test_a_beam_and_a_greedy_search_can_miss_the_best_path(run):
    Path("m.att").write_text("0 1 a x 1\n0 2 a y 2\n1 3 b x 5\n2 3 b y 0\n3\n")
    found = {
        flags: run(f"decode m.att --text 'a b' {flags}").out
        for flags in ("--beam 0.5", "--max-active 1", "--decoder greedy")
    }
    assert set(found.values()) == {"x x\n"}
    for flags in ("", "--beam 2", "--decoder posterior"):
        assert run(f"decode m.att --text 'a b' {flags}").out == "y y\n"
    assert float(run("score m.att --text 'a b' --beam 0.5").out) == -6
    assert float(run("score m.att --text 'a b'").out) == pytest.approx(
        math.log(math.exp(-6) + math.exp(-2))
    )


def test_samples_given_a_line_are_its_possible_outputs(run):
    drawn = run("sample channel.att source.att --given 'a b' -n 40 --seed 0").out
    assert set(drawn.splitlines()) == {"X X", "X Y"}


def test_a_model_of_vectors_reads_numbers(run):
    hmm = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], wfst.Gaussians([[0, 0], [5, 5]], 1.0))
    wfst.write(hmm, "g.wfst")
    assert run("decode g.wfst --text '0.1,0 _ 0,0 5,_ 4,6'").out == "0 0 0 1 1\n"
    sampled = run("sample g.wfst --length 4 --seed 1").out
    expected = hmm.score(hmm.sample(length=4, seed=1).input)
    assert float(run("score g.wfst", sampled).out) == pytest.approx(expected)
    assert "expected a number, but found 'x'" in run("score g.wfst --text 1,x").err


def test_train_prints_the_curve_and_writes_the_model(run):
    status, out, _ = run("train null-arc.att --chars --iterations 2 -o out.att", "abaa\n\n")
    curve = [math.exp(float(line.split("\t")[1])) for line in out.splitlines()]
    assert (status, curve) == (0, pytest.approx([0.00863233, 0.02438536, 0.02508388], abs=1e-8))
    assert math.exp(wfst.read("out.att").score("abaa")) == pytest.approx(curve[-1])


def test_train_names_an_impossible_line_or_skips_it(run):
    status, _, err = run("train time-flies.hmm -o out.hmm", "time\n\nan an\n")
    assert (status, "line 3: no path" in err, "--skip-impossible" in err) == (1, True, True)
    assert not Path("out.hmm").exists()
    status, _, err = run("train time-flies.hmm -o out.hmm --skip-impossible", "time\n\nan an\n")
    assert (status, "left out 1 of 2 lines as impossible: 3" in err) == (0, True)


def test_train_counts_a_tagger(run):
    Path("corpus.txt").write_text("the/D dog/N\nthe/D cat/N\n")
    assert run("train --tagged corpus.txt --min-count 2 -o tagger.hmm").status == 0
    assert run("decode tagger.hmm --text 'the yak' --format ling570").out.startswith(
        "the yak => BOS D N 0.0"
    )
