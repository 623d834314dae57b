"""The speech commands with a CTC model's vocabulary, a saved decoder, or a tiny network."""

import json
from pathlib import Path

import numpy as np
import pytest

import wfst
from tests.tasks.speech.network import tiny
from wfst import speech

TOKENS = ["<pad>", "|", *"ABCT"]


def logits_of(text):
    """Each letter has a frame, and a blank follows it."""
    columns = [column for letter in text for column in (TOKENS.index(letter), 0)]
    return 12 * np.eye(len(TOKENS), dtype=np.float32)[columns]


@pytest.fixture(autouse=True)
def _files(run):
    Path("vocab.json").write_text(json.dumps({token: i for i, token in enumerate(TOKENS)}))
    Path("tokens.txt").write_text("".join(f"{token} {i}\n" for i, token in enumerate(TOKENS)))
    Path("bare").write_text("".join(f"{token}\n" for token in TOKENS))
    sentences = [["a", "cat"], ["a", "cab"], ["a", "cat"]]
    wfst.write(wfst.NGram.train(sentences, smoothing="witten-bell"), "lm.arpa")
    Path("g.gram").write_text("#JSGF V1.0;\ngrammar g;\npublic <s> = a (cat | cab);\n")
    unsure = logits_of("A|CAB")
    unsure[-2, TOKENS.index("T")] = 11.8
    np.save("u.npy", unsure)
    np.save("other.npy", logits_of("TATA|BABA|TT"))
    np.savez("two.npz", one=unsure, two=unsure)
    graph = speech.DecodingGraph(
        speech.ctc_topology(TOKENS), speech.Lexicon({"a": "A |", "cab": "C A B"}), ["a", "cab"]
    )
    wfst.write(graph, "graph.wfst")


@pytest.mark.parametrize("model", ["vocab.json", "tokens.txt", "bare"])
def test_a_vocabulary_decodes_scores_with_or_without_a_language_model(run, model):
    command = f"speech transcribe {model} u.npy"
    assert run(command) == (0, "u.npy\tA CAB\n", "")
    assert run(f"{command} --lm lm.arpa") == (0, "u.npy\ta cat\n", "")
    assert run(f"{command} --lm lm.arpa --lm-weight 0.01") == (0, "u.npy\ta cab\n", "")


def test_a_machine_in_a_text_file_is_not_taken_for_tokens(run):
    Path("machine.txt").write_text("0\n" + "".join(f"0 0 {i} {i}\n" for i in range(1, 7)))
    assert run("speech transcribe machine.txt u.npy").out == "u.npy\t3 1 2 1 5 1 3 1 4 1\n"


def test_a_saved_decoder_keeps_its_options_unless_flags_change_them(run):
    saving = "speech decoder vocab.json --lm lm.arpa --lm-weight 0.01 --frame-rate 10 -o d.wfst"
    assert run(saving) == (0, "", "")
    assert run("speech transcribe d.wfst u.npy") == (0, "u.npy\ta cab\n", "")
    assert run("speech transcribe d.wfst u.npy --lm-weight 1").out == "u.npy\ta cat\n"
    command = "speech transcribe d.wfst u.npy --format ctm"
    assert "u.npy 1 0.40 0.50 cab " in run(command).out
    assert "u.npy 1 0.20 0.25 cab " in run(f"{command} --frame-rate 20").out
    assert "built into a saved decoder" in run(f"{command} --lm lm.arpa").err


@pytest.mark.parametrize(
    ("value", "file", "endings"),
    [
        ("'bat, a cab'", "", ["cab", "cab"]),
        ("bat --hotwords cab", "", ["cab", "cab"]),
        ("list", "# names\nbat\n\ncab\n", ["cab", "cab"]),
        ("list", "one\t\ntwo\tbat cab\n", ["cat", "cab"]),
    ],
)
def test_hotwords_come_from_the_flag_or_from_a_file(run, value, file, endings):
    Path("list").write_text(file)
    status, out, err = run(f"speech transcribe vocab.json two.npz --lm lm.arpa --hotwords {value}")
    assert (status, err, [line[-3:] for line in out.splitlines()]) == (0, "", endings)


def test_hotwords_that_would_be_lost_are_reported(run):
    command = "speech transcribe vocab.json u.npy --hotwords names.txt"
    assert "names.txt: No such file" in run(command).err
    Path("names.txt").write_text("cab\t5.0\n")
    assert "names.txt, line 1: list hotwords without weights" in run(command).err
    Path("names.txt").write_text("cab\tbat\n")
    assert "no input has any of those names" in run(command).err


@pytest.mark.parametrize("more", ["", "--nbest 2", "--lattices out"])
def test_speech_outside_a_grammar_is_reported_and_has_no_words(run, more):
    command = f"speech transcribe vocab.json other.npy u.npy --lm g.gram {more}"
    status, out, err = run(command)
    assert (status, out.startswith("other.npy\t\nu.npy\ta cab")) == (0, True)
    assert (err.startswith("wfst: warning: other.npy: rejected"), err.count("\n")) == (True, 1)
    found = map(json.loads, run(f"{command} --format json").out.splitlines())
    assert [(each["rejected"], each["text"]) for each in found] == [(True, ""), (False, "a cab")]


def test_nbest_lists_and_lattices(run):
    out = run("speech transcribe vocab.json u.npy --lm lm.arpa --nbest 2 --lattices out").out
    assert out.split("\t")[1::2] == ["a cat", "a cab"]
    assert run("shortest-paths out/u.slf").out.startswith("a cat")


@pytest.mark.parametrize(("model", "end"), [("vocab.json", "180"), ("graph.wfst", "090")])
def test_subtitles_have_the_frame_rate_of_the_model(run, model, end):
    status, out, err = run(f"speech transcribe {model} u.npy --format srt")
    number, times, text = out.strip().splitlines()
    assert (status, err, number, text.lower()) == (0, "", "1", "a cab")
    assert times.startswith("00:00:00,000 --> 00:00:00,")
    assert int(end) <= int(times[-3:]) <= int(end) * 10 / 9


@pytest.mark.parametrize("files", ["u.npy other.npy", "two.npz"])
@pytest.mark.parametrize("suffix", ["srt", "vtt", "TextGrid"])
def test_several_documents_need_a_folder(run, files, suffix):
    command = f"speech transcribe vocab.json {files} --format {suffix}"
    status, out, err = run(command)
    assert (status, out, "give --output-folder" in err) == (2, "", True)
    assert run(f"{command} --output-folder out/new") == (0, "", "")
    stems = ["one", "two"] if files == "two.npz" else ["u", "other"]
    assert {path.name for path in Path("out/new").iterdir()} == {f"{s}.{suffix}" for s in stems}
    alone = run(f"speech transcribe vocab.json u.npy --format {suffix}").out
    assert Path(f"out/new/{stems[0]}.{suffix}").read_text() == alone


def test_no_result_in_a_folder_replaces_another(run):
    Path("b").mkdir()
    np.save("b/u.npy", logits_of("TAB"))
    status, _, err = run("speech transcribe vocab.json u.npy b/u.npy --output-folder out")
    assert (status, "an earlier input has" in err) == (1, True)
    assert Path("out/u.tsv").read_text() == "u.npy\tA CAB\n"


def test_aligning_a_printed_text(run):
    textgrid = pytest.importorskip("praatio.textgrid")
    Path("u.txt").write_text('"A\ncab!"\n')
    command = "speech align vocab.json u.npy --text u.txt"
    assert run(command) == (0, 'u.npy\t"A 0.00 0.02\tcab!" 0.08 0.18\n', "")
    Path("u.TextGrid").write_text(run(f"{command} --format textgrid").out)
    grid = textgrid.openTextgrid("u.TextGrid", includeEmptyIntervals=False)
    assert [tuple(each) for each in grid.getTier("words").entries][1] == (0.08, 0.18, 'cab!"')
    assert grid.maxTimestamp == 0.2
    Path("keys").write_text("two\tA cab.\n")
    out = run("speech align vocab.json keys --scores two.npz --format ctm").out
    assert out.splitlines()[1].startswith("two 1 0.08 0.10 cab.")


def test_words_that_are_not_heard_are_marked_or_named(run):
    command, text = "speech align vocab.json u.npy --text -", "A cab, tatata tatata."
    assert run(command, text).out.count(" unspoken") == 2
    assert run(f"{command} --format srt", text).err.endswith("left out: tatata tatata.\n")


def test_a_dash_is_not_an_unspoken_word(run):
    for style in "text", "srt", "ctm", "textgrid":
        found = run(f"speech align vocab.json u.npy --text - --format {style}", "A — cab")
        assert (found.err, "unspoken" in found.out) == ("", False)


@pytest.mark.parametrize("style", ["text", "srt", "vtt", "ctm", "json"])
def test_speech_without_text_gets_a_warning_unless_the_output_lists_it(run, style):
    np.save("gap.npy", logits_of("A|CAB|" + "TT|" * 20 + "A|CAB"))
    status, _, err = run(
        f"speech align vocab.json gap.npy --text - --format {style}", "A cab. A cab."
    )
    expected = "2.3 s of speech are not in the text; the longest stretch is from 0.2 to 2.6 s"
    assert (status, expected in err) == (0, style != "json")


def test_a_graph_aligns_a_text_file_too(run):
    status, out, _ = run("speech align graph.wfst u.npy --text - --format textgrid", "a\ncab\n")
    assert (status, 'text = "cab"' in out) == (0, True)


@pytest.mark.parametrize(
    ("call", "status", "problem"),
    [
        ("transcribe graph.wfst u.npy --hotwords a", 2, "--hotwords is for a CTC model"),
        ("transcribe graph.wfst u.npy --word-bonus 0", 2, "--word-bonus is for a CTC model"),
        ("transcribe vocab.json u.npy --word-penalty 1", 2, "use --word-bonus"),
        ("transcribe vocab.json u.npy --rescore lm.arpa", 2, "as --lm"),
        ("transcribe vocab.json u.npy --lm-weight 1", 2, "give --lm"),
        ("transcribe vocab.json u.npy --language fra", 2, "--language is for a Hugging Face"),
        ("transcribe vocab.json u.npy --nbest 2 --format srt", 2, "give no times"),
        ("transcribe . a.wav --frame-rate 20 --format ctm", 2, "--frame-rate is measured"),
        ("transcribe . a.wav --decoder lm.arpa", 1, "lm.arpa: this is no file from speech decoder"),
        ("transcribe vocab.json a.wav", 1, "give the Hugging Face model as MODEL"),
        ("transcribe gone/model.wfst u.npy", 1, "gone/model.wfst: No such file or directory\n"),
        ("transcribe a.wav b.wav", 2, "put MODEL before it"),
        ("transcribe vocab.json u.npy --lm saved.wfst", 1, "use it with wfst speech"),
        ("decoder graph.wfst -o d.wfst", 1, "this is a graph"),
        ("align vocab.json a.wav", 2, "with --text FILE"),
        ("align vocab.json u.npy --text 'a cab'", 1, "--text takes a file"),
        ("align vocab.json u.npy --text -", 1, "has no words"),
        ("align vocab.json two.npz --text bare --format srt", 2, "give it as --scores"),
    ],
)
def test_a_wrong_call_names_the_cure(run, call, status, problem):
    wfst.write(speech.CtcDecoder(TOKENS), "saved.wfst")
    outcome = run(f"speech {call}")
    assert (outcome.status, problem in outcome.err) == (status, True), outcome.err


@pytest.mark.slow
def test_a_network_gives_what_its_logits_give_and_takes_a_saved_decoder(run, capsys):
    soundfile = pytest.importorskip("soundfile")
    tiny.save_model(Path("net"), add_adapter=True, num_adapter_layers=1)
    soundfile.write("a.wav", np.random.default_rng(0).uniform(-1, 1, (9000, 2)), 22050)
    np.save("a.npy", speech.CtcNetwork("net").logits("a.wav"))
    capsys.readouterr()
    options = "--format ctm --bare-names"
    expected = run(f"speech transcribe net/vocab.json a.npy --frame-rate 25 {options}").out
    assert expected
    assert run(f"speech transcribe net a.wav {options}") == (0, expected, "")
    assert run("speech decoder net/vocab.json -o d.wfst").status == 0
    assert run(f"speech transcribe net a.wav --decoder d.wfst {options}") == (0, expected, "")
    assert run("speech decoder vocab.json -o d.wfst").status == 0
    assert "has other tokens" in run("speech transcribe net a.wav --decoder d.wfst").err
