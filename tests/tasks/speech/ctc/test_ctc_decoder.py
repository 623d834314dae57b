"""`CtcDecoder`, against the enumeration of every string of tokens and against its static graph."""

import itertools
import json
import math
import pickle
import re

import numpy as np
import pytest
from scipy.special import log_softmax

import wfst
from wfst import OTHER, speech
from wfst.search.lazy_compose import beam_search
from wfst.speech import CtcDecoder
from wfst.tasks.speech.ctc import word_tree

LETTERS = ["<pad>", "<unk>", "|", *"ABCDEFGHIJKLMNOPQRSTUVWXYZ'"]
# Each vocabulary, with how its tokens are put together as text.
VOCABULARIES = {
    "bar": (["<pad>", "|", "A", "B", "<s>"], lambda s: "".join(s).replace("|", " ")),
    "sentencepiece": (["▁a", "▁ab", "b", "▁", "<blk>"], lambda s: "".join(s).replace("▁", " ")),
    "wordpiece": (["[PAD]", "a", "ba", "##b", "##a"], lambda s: " ".join(s).replace(" ##", "")),
    "bpe": (["<blank>", "a@@", "b", "a", "b@@"], lambda s: (" ".join(s) + " ").replace("@@ ", "")),
}
EXACT = {"beam": math.inf, "lattice_beam": 100}


def model(*lines, order=2):
    return wfst.NGram.train(wfst.Words(lines), order=order, smoothing="witten-bell")


def small_model():
    return model("a ab", "ab ba a", "b a", "a a ab")


def said(text, tokens=LETTERS, sure=12.0):
    """Return logits in which each character of `text` lasts two frames, and then a blank."""
    columns = [
        tokens.index(c) for c in (text.upper().replace(" ", "|") if isinstance(text, str) else text)
    ]
    return sure * np.eye(len(tokens))[[k for column in columns for k in (column, column, 0)]]


def doubtful(text, position, other, margin):
    """As `said`, but at `position` the letter `other` is only `margin` a frame less likely."""
    logits = said(text)
    logits[3 * position : 3 * position + 2, LETTERS.index(other.upper())] = 12 - margin
    return logits


def best_by_words(tokens, join, logits):
    """Return the least acoustic cost of each sequence of words, by enumeration."""
    best, scores = {}, log_softmax(logits, axis=1)
    for path in itertools.product(range(len(tokens)), repeat=len(logits)):
        kept = [tokens[k] for k, _ in itertools.groupby(path) if tokens[k][0] not in "<["]
        words = tuple(join(kept).replace("##", "").lower().split())
        best[words] = min(best.get(words, math.inf), -scores[range(len(logits)), path].sum())
    return best


@pytest.mark.parametrize("kind", VOCABULARIES)
def test_an_infinite_beam_ranks_sentences_as_enumeration_does(tier, kind):
    (tokens, join), lm = VOCABULARIES[kind], small_model()
    options = {"lm_weight": 0.7, "word_bonus": 1.25, "unknown_cost": math.inf}
    decoder = CtcDecoder(tokens, lm, **options, **EXACT)
    for seed in range(3):
        logits = 2 * np.random.default_rng(seed).normal(size=(5, 5))
        expected = {
            words: cost - 0.7 * lm.score(list(words)) - 1.25 * len(words)
            for words, cost in best_by_words(tokens, join, logits).items()
            if set(words) <= set(lm.vocabulary)
        }
        found = decoder.decode(logits)
        assert found.cost == pytest.approx(min(expected.values()))
        assert found.cost == pytest.approx(expected[tuple(found.words)])
        ranked = found.nbest(8)
        assert [cost for _, cost in ranked] == pytest.approx(sorted(expected.values())[:8])
        assert [cost for _, cost in ranked] == pytest.approx(
            [expected[tuple(w)] for w, _ in ranked]
        )


@pytest.mark.parametrize("kind", VOCABULARIES)
def test_without_a_model_words_are_spelled_and_each_whole_hotword_earns_its_bonus(tier, kind):
    (tokens, join), bonuses = VOCABULARIES[kind], {"ab": 2.0, "a ab": 0.75, "ab a": 1.0, "a": -1.0}
    for seed in range(3):
        logits = 2 * np.random.default_rng(seed).normal(size=(5, 5))
        expected = {
            words: cost
            - sum(
                bonus
                * len(phrase.split())
                * len(re.findall(f"(?= {phrase} )", f" {' '.join(words)} "))
                for phrase, bonus in bonuses.items()
            )
            for words, cost in best_by_words(tokens, join, logits).items()
        }
        ranked = CtcDecoder(tokens, **EXACT).decode(logits, hotwords=bonuses).nbest(5)
        assert [cost for _, cost in ranked] == pytest.approx(sorted(expected.values())[:5])
        for words, cost in ranked:
            assert cost == pytest.approx(expected[tuple(map(str.lower, words))])


@pytest.mark.parametrize("hotwords", [None, ["bab", "a ba"]])
@pytest.mark.parametrize("kind", VOCABULARIES)
def test_an_infinite_beam_equals_the_static_graph_of_the_stages(kind, hotwords, monkeypatch):
    monkeypatch.setattr(beam_search, "FIRST_TOKENS", 16)
    decoder = CtcDecoder(VOCABULARIES[kind][0], small_model(), unknown_cost=1, **EXACT)
    static, spelled = decoder.cascade(hotwords=hotwords).compile(), 0
    for seed in range(6):
        logits = 4 * np.random.default_rng(seed).normal(size=(30, 5))
        found, path = (
            decoder.decode(logits, hotwords=hotwords),
            static.decode(log_softmax(logits, 1)),
        )
        assert found.cost == pytest.approx(path.cost)
        assert [w if w in ("a", "b", "ab", "ba") else "<unk>" for w in found.words] == path.output
        spelled += "<unk>" in path.output
    assert spelled


def test_without_a_model_the_text_is_the_greedy_one():
    for seed in range(5):
        logits = 3 * np.random.default_rng(seed).normal(size=(80, len(LETTERS)))
        logits[:, [0, 2]] += 3
        tokens = [LETTERS[k] for k, _ in itertools.groupby(logits.argmax(axis=1)) if k > 1]
        assert CtcDecoder(LETTERS).decode(logits).words == "".join(tokens).replace("|", " ").split()


def test_the_model_mends_a_slip_and_a_clear_unknown_word_is_spelled():
    decoder = CtcDecoder(LETTERS, model("the cat sat", "the cat ran", "a hat"))
    assert decoder.decode(doubtful("the cet sat", 5, "a", 1)).text == "the cat sat"
    assert decoder.decode(said("the quokka sat")).text == "the quokka sat"


def test_a_hotword_holds_for_one_call_and_need_not_be_in_the_model():
    decoder = CtcDecoder(LETTERS, model("we left hellstone", "we left"))
    logits = doubtful("we left halstone", 9, "e", 2)
    assert decoder.decode(logits, hotwords=["Helstone!"]).text == "we left helstone"
    assert decoder.decode(logits).text != "we left helstone"
    assert decoder.decode(said("we left"), hotwords=["Helstone", "left it"]).text == "we left"
    with pytest.warns(wfst.WfstWarning, match="cannot spell.*R2D2"):
        assert decoder.decode(said("we left"), hotwords=["R2D2"]).text == "we left"
    with pytest.raises(wfst.InputError, match="give a list"):
        decoder.decode(logits, hotwords="Helstone")


@pytest.mark.parametrize(
    ("tokens", "heard", "sentence", "expected"),
    [
        ("|abc", "ab|cc", "AB CA", "AB CC"),
        ("|ABC", "AB|CC", "ab ca", "ab cc"),
        ("|abc", "ab|cc", "Ab ca", "Ab cc"),
        ("|abcAB", "Ab|Bc", "ab ca", "ab bc"),
        ("|abcAB", "Ab|Bc", "Ab ab", "Ab Bc"),
        ("|IİSK", "KIS|İS", "k\u0131s is", "k\u0131s is"),
        ("|CAFE'S", "CAFE'S", "café\u2019s", "café\u2019s"),
        ("|ab,.", "ab,|ba.", "ab ba", "ab ba"),
        ("|ab,.", "ab,|ba.", "ab , ba", "ab , ba"),
        ('|ab,"', '"ab,"|ba', 'ab " , ba', '" ab , " ba'),
        ("|ab,.", "a.b,|b.a.", "a.b a b", "a.b b.a"),
        ("|ab,.", "ab.|ba.", "ab. ba", "ab. ba"),
    ],
)
def test_words_come_in_the_form_that_the_model_has(tokens, heard, sentence, expected):
    tokens = ["<pad>", *tokens]
    assert CtcDecoder(tokens, model(sentence)).decode(said(list(heard), tokens)).text == expected


def test_chinese_is_cut_into_the_models_words():
    tokens = ["<pad>", "|", *"我们喜欢北京上海"]
    logits = said(list("我们喜欢北京上"), tokens)
    found = CtcDecoder(tokens, model("我们 喜欢 北京", "上海")).decode(logits)
    assert (found.words, found.text) == (["我们", "喜欢", "北京", "上"], "我们喜欢北京上")
    assert [word.begin for word in found.segments] == [0, 6, 12, 18]
    found = CtcDecoder(tokens, model("我们 喜欢", "北京")).decode(
        said(list("上海我们北喜欢"), tokens)
    )
    assert found.words == ["上", "海", "我们", "北", "喜欢"]
    assert CtcDecoder(tokens).decode(logits, hotwords=["北京"]).words == list("我们喜欢北京上")


def test_a_lexicon_gives_the_words_of_a_model_of_phones(tmp_path):
    tokens = ["<blank>", "T", "UW", "G", "OW", "N"]
    (tmp_path / "dict").write_text("TWO T UW\nTO T UW\nGO G OW\nNO N OW\n")
    logits = said(["G", "OW", "T", "UW", "N", "OW"], tokens)
    assert CtcDecoder(tokens).decode(logits).text == "G OW T UW N OW"
    decoder = CtcDecoder(tokens, model("go to", "two go"), lexicon=tmp_path / "dict")
    assert decoder.decode(logits).words == ["go", "to", "NO"]
    assert decoder.decode(logits, hotwords=["no"]).cost < decoder.decode(logits).cost


@pytest.mark.parametrize(
    "lexicon", [["a", "cat", "at"], {"a": "a |", "cat": "c a t |", "at": "a t |"}]
)
def test_a_lexicon_of_spellings_closes_the_vocabulary(lexicon):
    decoder = CtcDecoder(LETTERS, lexicon=lexicon)
    assert decoder.decode(doubtful("a cet", 3, "a", 3)).words == ["a", "cat"]


def test_words_have_the_frames_of_their_tokens_and_a_doubtful_one_a_low_confidence():
    logits = np.vstack([said(" "), doubtful("to be", 4, "y", 0.01)])
    found = CtcDecoder(LETTERS, model("to be", "to by"), unknown_cost=20, frame_rate=25).decode(
        logits
    )
    assert [tuple(word)[:3] for word in found.segments] == [("to", 3, 8), ("be", 12, 17)]
    assert (found.segments[1].begin_seconds, found.segments[1].end_seconds) == (0.48, 0.68)
    assert [word.confidence for word in found.segments] == pytest.approx([1, 0.5], abs=0.05)
    assert found.lattice().shortest_path().cost == pytest.approx(found.cost)


@pytest.mark.parametrize("kind", VOCABULARIES)
def test_pauses_that_are_skipped_change_no_time_or_cost(kind):
    tokens, random = VOCABULARIES[kind][0], np.random.default_rng(1)
    blank = next(i for i, token in enumerate(tokens) if token[0] in "<[")
    logits = 2 * random.normal(size=(90, 5))
    logits[np.repeat(random.random(30) < 0.5, 3), blank] += 30
    skipping, exact = (
        CtcDecoder(tokens, small_model(), beam=b).decode(logits) for b in (20, math.inf)
    )
    assert [word[:3] for word in skipping.segments] == [word[:3] for word in exact.segments]
    assert skipping.cost == pytest.approx(exact.cost, abs=1e-11)


@pytest.mark.parametrize("backoff", ["failure", "epsilon"])
def test_an_ngram_model_as_an_acceptor_spells_unknown_words_as_it_does_itself(backoff):
    lm, logits = model("the cat sat", "a cat"), said("the quokka sat")
    found, expected = (
        CtcDecoder(LETTERS, m).decode(logits) for m in (lm.compile(backoff=backoff), lm)
    )
    assert (found.text, found.cost) == (expected.text, pytest.approx(expected.cost))


def test_a_lattice_keeps_its_acoustic_scores_apart_in_a_file(tmp_path):
    logits = said("to be")
    found = CtcDecoder(LETTERS, model("to be"), lattice_beam=0).decode(logits)
    wfst.write(found.lattice(), tmp_path / "a.slf")
    acoustic = re.findall(r"\ba=(\S+)", (tmp_path / "a.slf").read_text())
    assert sum(map(float, acoustic)) == pytest.approx(log_softmax(logits, 1).max(1).sum(), abs=1e-5)
    assert wfst.read(tmp_path / "a.slf").shortest_path().cost == pytest.approx(found.cost, abs=1e-4)


def test_a_stream_gives_what_decode_gives_however_it_is_fed(monkeypatch):
    monkeypatch.setattr(beam_search, "FIRST_TOKENS", 16)
    decoder = CtcDecoder(VOCABULARIES["sentencepiece"][0], small_model())
    logits = 4 * np.random.default_rng(0).normal(size=(200, 5))
    whole, stream = decoder.decode(logits, hotwords=["abb"]), decoder.stream(hotwords=["abb"])
    assert stream.partial().words == []
    for block in np.split(logits, [0, 1, 2, 50, 50, 199]):
        stream.feed(block)
        stream.partial()
    found = stream.finish()
    assert (found.words, found.cost) == (whole.words, pytest.approx(whole.cost))
    assert [w.confidence for w in found.segments] == pytest.approx(
        [w.confidence for w in whole.segments]
    )
    with pytest.raises(wfst.InputError, match="finished"):
        stream.feed(logits)


def test_a_partial_result_shows_the_word_that_is_being_said():
    stream = CtcDecoder(LETTERS, model("the cattle")).stream()
    stream.feed(said("the cat"))
    assert [tuple(word) for word in stream.partial().segments] == [
        ("the", 0, 8, None),
        ("cat", 12, 20, None),
    ]


def test_a_padded_batch_gives_each_utterance_its_own_result():
    decoder, batch = (
        CtcDecoder(LETTERS),
        np.stack([said("one two"), said("six ten"), said("a bcdef")]),
    )
    found = decoder.decode_batch(batch, [21, 9, 0], workers=2)
    assert [each.text for each in found] == ["ONE TWO", "SIX", ""]
    assert (found[2].segments, found[2].nbest(2)) == ([], [([], 0.0)])
    batch[1, 3] = np.nan
    with pytest.raises(wfst.InputError, match=r"logits\[1\]"):
        decoder.decode_batch(batch)


@pytest.fixture
def commands(tmp_path):
    rule = 'public <c> = turn (on | off) the (light | "Air-Con");'
    (tmp_path / "c.gram").write_text(f"#JSGF V1.0;\ngrammar c;\n{rule}\n")
    return tmp_path / "c.gram"


def test_speech_outside_a_grammar_is_rejected_and_a_slip_is_not(commands):
    decoder = CtcDecoder(LETTERS, commands)
    assert decoder.decode(said("turn off the air con")).text == "turn off the Air-Con"
    clear, slip = (
        decoder.decode(x)
        for x in (said("turn on the light"), doubtful("turn on the laght", 13, "i", 7))
    )
    assert (slip.text, slip.rejected) == ("turn on the light", False)
    assert slip.segments[-1].confidence < 0.9 < clear.segments[-1].confidence
    for text in "turn on the radio", "turn on", "please do not turn on the light", " ":
        found = decoder.decode(said(text))
        assert (found.rejected, found.text, found.segments) == (True, "", [])
    forced = CtcDecoder(LETTERS, commands, max_mismatch=math.inf).decode(said("turn on"))
    assert (forced.rejected, forced.words[:3]) == (False, ["turn", "on", "the"])
    assert forced.segments[-1].confidence < 0.1


def test_silence_is_no_command_however_little_a_short_one_costs():
    logits = np.zeros((100, len(LETTERS)))
    logits[:, 0] = 4
    assert CtcDecoder(LETTERS, ["stop", "go"]).decode(logits).rejected
    (word,) = CtcDecoder(LETTERS, ["stop", "go"], max_mismatch=math.inf).decode(logits).segments
    assert (word.name, word.confidence) == ("go", 0)


@pytest.mark.parametrize("is_large", [False, True])
def test_a_weighted_grammar_with_null_arcs_gives_what_enumeration_does(is_large, monkeypatch):
    if is_large:
        monkeypatch.setattr(word_tree, "_MAX_GRAMMAR_LETTERS", 0)
    arcs = [
        (0, 1, "a", 1),
        (0, 2, "a", 0.5),
        (1, 2, None, 2),
        (2, 0, "ab", 0),
        (1, 1, "b", 3),
        (2, 3, "ba", 1),
    ]
    grammar = wfst.Fst.from_arcs(
        [(s, t, w, w, c) for s, t, w, c in arcs], start=0, finals={0: 4, 1: 1, 3: 0}, weights="cost"
    )
    tokens, join = VOCABULARIES["wordpiece"]
    decoder = CtcDecoder(tokens, grammar, lm_weight=1, word_bonus=0, max_mismatch=math.inf, **EXACT)
    for seed in range(3):
        logits = 2 * np.random.default_rng(seed).normal(size=(5, 5))
        best = {
            w: c
            for w, c in best_by_words(tokens, join, logits).items()
            if set(w) <= {"a", "b", "ab", "ba"}
        }
        paths = grammar.decode_batch(list(map(list, best)), skip_impossible=True)
        expected = sorted(
            cost + path.cost for cost, path in zip(best.values(), paths, strict=True) if path
        )
        assert [cost for _, cost in decoder.decode(logits).nbest(4)] == pytest.approx(expected[:4])
        assert decoder.cascade().decode(log_softmax(logits, 1)).cost == pytest.approx(expected[0])


def test_a_short_hotword_is_favoured_less_than_a_long_one():
    decoder = CtcDecoder(LETTERS)
    assert decoder.decode(doubtful("at", 1, "l", 2), hotwords=["Al"]).text == "AT"
    assert decoder.decode(doubtful("at", 1, "l", 2), hotwords={"Al": 6}).text == "AL"
    assert decoder.decode(doubtful("atbert", 1, "l", 2), hotwords=["Albert"]).text == "ALBERT"


def test_padding_without_lengths_is_reported():
    with pytest.warns(wfst.WfstWarning, match="padding.*lengths="):
        CtcDecoder(LETTERS).decode_batch([np.pad(said("one"), ((0, 9), (0, 0)))])


def test_a_grammar_may_have_a_slot_for_any_word():
    arcs = [(0, 1, "call", "call", 0), (1, 2, OTHER, OTHER, 0)]
    decoder = CtcDecoder(LETTERS, wfst.Fst.from_arcs(arcs, start=0, finals=[2], weights="cost"))
    assert decoder.decode(said("call margaret")).words == ["call", "margaret"]
    assert decoder.decode(said("ring margaret")).rejected
    logits = log_softmax(said("call me"), 1)
    assert decoder.cascade().decode(logits).cost == pytest.approx(decoder.decode(logits).cost)


@pytest.mark.parametrize(
    ("lm", "problem"),
    [
        (lambda: wfst.acceptor("turn on"), "reads characters"),
        (lambda: wfst.NGram.train(["turn on"], smoothing="witten-bell"), "reads characters"),
        (lambda: model("▁turn ▁o n"), "word pieces"),
        (lambda: model("да нет"), "none of the words"),
        (lambda: wfst.string_map([(["a"], ["b"])]), "writes other words"),
        (wfst.Fst, "no states"),
        (lambda: 3, "give an NGram"),
    ],
)
def test_a_model_that_cannot_serve_is_refused(lm, problem):
    with pytest.raises(wfst.InputError, match=problem):
        CtcDecoder(LETTERS, lm())


def test_a_word_of_a_grammar_that_cannot_be_spelled_is_reported():
    with pytest.warns(wfst.WfstWarning, match="cannot spell.*42"):
        assert CtcDecoder(LETTERS, ["yes", "42"]).decode(said("yes yes")).text == "yes yes"


def test_thousands_of_pieces_make_a_small_stage_and_flat_scores_a_bounded_search(monkeypatch):
    pieces = ["".join(letters) for letters in itertools.product("abcdefghijklmn", repeat=3)]
    tokens = ["<blk>", *pieces, *("▁" + piece for piece in pieces)]
    decoder = CtcDecoder(tokens, [a + b for a, b in itertools.pairwise(pieces)])
    assert decoder.cascade().stages[0].num_arcs < 8 * len(tokens)
    assert decoder.decode(said(["▁abc", "abd", "▁aaa", "aab"], tokens, 20)).text == "abcabd aaaaab"
    monkeypatch.setattr(beam_search, "_MAX_TOKENS", 100_000)
    assert decoder.decode(np.zeros((40, len(tokens)))).cost > 0


def test_a_decoder_is_saved_and_pickled_whole_and_a_result_without_it(tmp_path):
    (tmp_path / "vocab.json").write_text(json.dumps({t: i for i, t in enumerate(LETTERS)}))
    wfst.write(model("the cat sat"), tmp_path / "lm.arpa")
    decoder = CtcDecoder(
        tmp_path / "vocab.json", str(tmp_path / "lm.arpa"), beam=math.inf, word_bonus=2
    )
    wfst.write(decoder, tmp_path / "d.wfst")
    logits = doubtful("the cet", 5, "a", 1)
    found = decoder.decode(logits)
    for copy in wfst.read(tmp_path / "d.wfst"), pickle.loads(pickle.dumps(decoder)):
        assert (copy.decode(logits).cost, repr(copy)) == (found.cost, repr(decoder))
    stored = pickle.dumps(found)
    copy = pickle.loads(stored)
    assert (copy.text, copy.segments, copy.nbest(3)) == (found.text, found.segments, found.nbest(3))
    assert b"CtcStages" not in stored


def test_each_stage_is_drawn():
    cascade = CtcDecoder(["<pad>", "|", "A", "B"], small_model()).cascade(hotwords=["bab"])
    assert len(cascade.stages) == 4
    assert "space" in cascade.draw().dot


@pytest.mark.slow
def test_real_scores_are_decoded_better_than_by_the_peers_published_figures(data):
    decoder = CtcDecoder(data("librispeech/vocab.json"), data("librispeech/en-us.arpa.gz"))
    truths, hotwords = (
        dict(line.split("\t") for line in data(f"librispeech/{name}.tsv").read_text().splitlines())
        for name in ("transcripts", "hotwords")
    )

    def error_rate(condition, boosted=False):
        scores = np.load(data(f"librispeech/{condition}.npz"))
        found = [decoder.decode(scores[k], hotwords=hotwords[k].split() * boosted) for k in truths]
        return speech.word_error_rate(list(truths.values()), [each.words for each in found]).rate

    assert error_rate("clean") + error_rate("noisy") < 0.107 + 0.158  # pyctcdecode's.
    assert error_rate("clean", boosted=True) < 0.09
