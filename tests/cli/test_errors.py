"""Messages name a file's line for an item, and a flag for an option, and leave other text alone."""

import json
import re
from pathlib import Path

import pytest

import wfst
from wfst.core.messages import Message, Option

ITEM = re.compile(r"(sequences|sentences|pairs|examples|held_out|texts)\[")
NAMES = "Ann B-PER\nLee I-PER\nran O\n\n" * 5


def write(name, text):
    Path(name).write_text(text, "utf-8")


def assert_blames(outcome, place, problem=""):
    assert outcome.status == 1
    assert f"wfst: error: {place}: " in outcome.err
    assert problem in outcome.err
    assert not ITEM.search(outcome.err + outcome.out)


def conllu(*words):
    rows = (f"{i}\t{word}\t_\tX\t_\t_\t0\t_\t_\t_\n" for i, word in enumerate(words, 1))
    return f"# text\n{''.join(rows)}\n"


@pytest.mark.parametrize(
    ("command", "bad", "problem"),
    [
        ("train time-flies.hmm -o m.wfst", "an an", "no path"),
        ("train time-flies.hmm -o m.wfst", "banana", "no symbol 'banana'"),
        ("train time-flies.hmm --pairs -o m.wfst", "time\tZ", "'Z'"),
        ("train --states 2 -o m.wfst", "a <eps>", "<eps>"),
        ("lm train -o m.arpa", "a <s> b", "<s>"),
        ("lm train -o m.arpa", "a <eps> b", "<eps>"),
        ("lm train --classes 2 -o m.wfst", "a </s> b", "</s>"),
        ("lm cluster --classes 2", "a <s> b", "<s>"),
        ("lm eval time-flies.hmm", "banana", "no symbol 'banana'"),
        ("decode time-flies.hmm", "banana", "no symbol 'banana'"),
        ("score time-flies.hmm", "banana", "no symbol 'banana'"),
    ],
)
def test_a_bad_sequence_is_named_by_its_line(run, command, bad, problem):
    text = f"time\n\n \ntime flies\n{bad}\ntime\n"
    assert_blames(run(command, text), "standard input, line 5", problem)
    write("in.txt", text)
    source = "in.txt" if command.startswith("lm") else "--input in.txt"
    assert_blames(run(f"{command} {source}"), "in.txt, line 5", problem)


@pytest.mark.parametrize("bad", ["an an", "banana"])
def test_a_held_out_line_is_named_in_its_own_file(run, bad):
    write("dev.txt", f"\ntime\n{bad}\n")
    outcome = run("train time-flies.hmm --held-out dev.txt -o m.wfst", "time\ntime flies\n")
    assert_blames(outcome, "dev.txt, line 3")


def test_a_frame_of_the_wrong_width_is_named_by_its_line(run):
    hmm = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], wfst.Gaussians([[0, 0], [5, 5]], 1.0))
    wfst.write(hmm, "g.wfst")
    for command in "train g.wfst -o m.wfst", "decode g.wfst", "score g.wfst":
        assert_blames(run(command, "0,0 1,1\n\n0,0,0\n"), "standard input, line 3")


def test_a_sentence_is_found_across_files_blocks_and_formats(run):
    write("a.txt", ("word " * 60 + "\n\n") * 4000 + "a b\n")  # Over a megabyte: two blocks.
    write("b.conllu", conllu("a", "b") + conllu("a", "<s>", "b"))
    command = "lm train a.txt b.conllu --smoothing witten-bell --order 1 -o m.arpa"
    assert_blames(run(command), "b.conllu, line 6")
    write("a.txt", Path("a.txt").read_text() + "a <s> b\n")
    assert_blames(run(command), "a.txt, line 8002")


def test_a_tagger_names_the_line_of_a_bad_sentence_or_token(run):
    write("a.txt", NAMES)
    assert run("tagger train a.txt -o t.wfst").status == 0
    write("c.txt", "ran O\n\nran O\nLee Z\n")
    assert_blames(run("tagger tag t.wfst c.txt --forced"), "c.txt, line 4", "'Z'")
    assert "token 2" not in run("tagger tag t.wfst c.txt --forced").err
    outcome = run("tagger tag t.wfst --forced", "ran/O\n\nran/O Lee/Z\n")
    assert_blames(outcome, "standard input, line 3: token 2", "'Z'")
    for flags in "", "--nbest 2", "--confidence", "--format json":
        outcome = run(f"tagger tag t.wfst --forced {flags}", "ran/O\n\nAnn/O Lee/I-PER\n")
        assert_blames(outcome, "standard input, line 3", "no tagging")


def test_tags_that_break_bio_are_named_in_their_own_corpus(run):
    write("a.txt", NAMES)
    write("b.txt", "ran O\n\nran O\nLee I-PER\nran _\n")
    assert_blames(run("tagger train a.txt b.txt --partial -o t.wfst"), "b.txt, line 3", "--no-bio")


@pytest.mark.parametrize("command", ["train --tagged -", "tagger train -"])
def test_a_reserved_tag_is_named_by_its_line(run, command):
    outcome = run(f"{command} -o m.wfst", "a/N\n\nb/<eps>\n")
    assert_blames(outcome, "standard input, line 3", "'<eps>'")


def test_tokens_without_the_taggers_features_are_named(run):
    assert run("tagger train - --feature-columns 2 -o t.wfst", "a x N\nb y V\n\n" * 3).status == 0
    assert_blames(run("tagger tag t.wfst --layout text", "\na b\n"), "standard input, line 2")
    assert_blames(run("tagger eval t.wfst", "\na/N b/V\n"), "standard input, line 2")


def test_a_classifier_names_the_line_of_a_bad_example(run):
    write("a.tsv", "en\tthe cat\nde\tdie Katze\n")
    write("b.tsv", "class\ttext\n# note\nde\tder Hund\n\nen\tthe <s> dog\nde\tdie\n")
    assert_blames(run("classify train a.tsv b.tsv -o c.wfst"), "b.tsv, line 5")
    write("en.txt", "the cat\n")
    write("de.txt", "die Katze\n\nder <eps>\n")
    assert_blames(run("classify train en.txt de.txt --by-file -o c.wfst"), "de.txt, line 3")


def test_a_line_that_no_class_gives_fails_alone(run):
    write("a.tsv", "en\tthe cat\nde\tdie Katze\n")
    assert run("classify train a.tsv --smoothing maximum-likelihood -o c.wfst").status == 0
    outcome = run("classify predict c.wfst --format json", "the cat\ncat the\ndie Katze\n")
    assert_blames(outcome, "standard input, line 2")
    assert [json.loads(line)["output"] for line in outcome.out.splitlines()] == ["en", None, "de"]


def test_spelling_and_alignment_name_their_bad_lines(run):
    write("pairs", "teh\tthe\n\nbroken\n")
    assert_blames(run("spell train --words - --pairs pairs -o s.wfst", "the\n"), "pairs, line 3")
    outcome = run("align", f"a ||| b\n\n{'a ' * 5000}||| b\n")
    assert_blames(outcome, "standard input, line 3", "split it")


def test_speech_train_names_the_line_of_each_example_that_it_leaves_out(run):
    write("dict", "up L H\n")
    write("list", "path\twords\nnone.wav\tup\n\ndict\tup\nb.wav\tdown\n")
    err = run("speech train list --lexicon dict -o m.wfst").err
    assert "warning: list, line 2: none.wav: No such file" in err
    assert "warning: list, line 4: dict: the file is damaged or is not audio" in err
    assert "warning: list, line 5: this example is left out for words" in err
    assert not ITEM.search(err)


@pytest.mark.parametrize("text", ["beam=", "max_arcs=True", "bio=False", 'epsilons="keep"'])
def test_a_users_text_is_never_altered(run, text):
    write(text, f"{text}\n")
    for command in "decode", "train -o m.wfst":
        err = run(f"{command} time-flies.hmm --input '{text}'").err
        assert err.startswith(f"wfst: error: {text}, line 1: the model has no symbol {text!r}")
    assert run(f"info '{text}.att'").err.startswith(f"wfst: error: {text}.att: No such file")


def test_a_symbol_that_looks_like_an_item_is_kept(run):
    outcome = run("decode time-flies.hmm --format json --text 'sequences[0]:'")
    assert "no symbol 'sequences[0]:'" in json.loads(outcome.out)["error"]


@pytest.mark.parametrize(
    ("command", "option", "worded"),
    [
        ("remove-epsilons m.att", Option("max_arcs"), "--max-arcs"),
        ("determinize m.att", Option("epsilons", "keep"), "--epsilons keep"),
        ("train m.att -o x.att", Option("skip_impossible", True), "--skip-impossible"),
        ("train m.att -o x.att", Option("locked"), "--lock"),
        ("decode m.att", Option("executor"), "--scheduler"),
        ("lm prune m.att --size 1 -o x.arpa", Option("threshold"), "--prune"),
        ("align --model m.att", Option("threshold"), "--threshold"),
        ("align --model m.att", Option("agree", False), "--no-agree"),
        ("convert m.att x.att", Option("acceptor", False), "--transducer"),
        ("decode m.att", Option("acceptor", True), "wfst convert --acceptor"),
        ("optimize m.att", Option("max_arcs"), "max_arcs= (an option of the Python library)"),
    ],
)
def test_an_option_is_a_flag_if_the_command_has_it(run, monkeypatch, command, option, worded):
    def read(*_, **__):
        raise wfst.LimitError(Message("'beam=' needs ", option))

    monkeypatch.setattr(wfst, "read", read)
    assert run(command).err == f"wfst: error: 'beam=' needs {worded}\n"


def test_the_hint_about_input_is_only_for_commands_that_take_it(run):
    write("in.txt", "time flies like an arrow too\n")
    assert "--input" in run("decode time-flies.hmm in.txt").err
    assert "--input" not in run("info time-flies.hmm in.txt").err


@pytest.mark.parametrize(
    ("call", "cure", "mended"),
    [
        ("determinize two.att", "wfst optimize", "optimize two.att"),
        ("intersect two.att two.att", "wfst project --side input", "project two.att --side input"),
        ("replace a.att --part a=a.att", "wfst closure", "closure a.att"),
        ("sample heavy.att a.att", "wfst compose", "compose heavy.att a.att"),
        ("sample cascade.wfst", "wfst trim", "trim cascade.wfst"),
    ],
)
def test_a_cure_is_a_command_and_not_a_python_call(run, monkeypatch, call, cure, mended):
    write("two.att", "0 1 a x\n0 1 a y\n1\n")
    write("a.att", "0 1 a a\n1\n")
    write("heavy.att", "0 1 x a\n0 1 y a\n1\n")
    monkeypatch.setattr("wfst.inference.cascade_graph._MAX_STATIC_ARCS", -1)  # As if large.
    wfst.write(wfst.Cascade(*map(wfst.read, ["heavy.att", "a.att"])), "cascade.wfst")
    err = run(call).err
    assert cure in err
    assert "()" not in err
    assert run(f"{mended} -o m.wfst") == (0, "", "")
