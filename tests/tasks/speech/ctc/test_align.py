"""Aligning printed text with a CTC model's scores."""

import itertools
import json
import pickle
import string

import numpy as np
import pytest

import wfst
from wfst import speech
from wfst.tasks.speech.ctc.alignment import anchors

LETTERS = ["<pad>", "|", "'", *string.ascii_uppercase]
DECODER = speech.CtcDecoder(LETTERS)


def scores_of(said, tokens=LETTERS, *, frames=(1, 1), seed=0):
    """Hold each token for `frames[0]`, then the blank for `frames[1]`. Column 0 is the blank."""
    column_of = {token: i for i, token in enumerate(tokens)}
    columns = [c for token in said for c in [column_of[token]] * frames[0] + [0] * frames[1]]
    scores = np.random.default_rng(seed).normal(size=(len(columns), len(tokens))).astype("f4")
    scores[np.arange(len(columns)), columns] += 14
    return scores


def read_aloud(words):
    return scores_of(words.upper().replace(" ", "|"))


def heard(said, alignment, size=2):
    """Return the part of `said` that each word covers, if each token has `size` frames."""
    return [
        "".join(said[w.begin // size : -(-w.end // size)]) if w.spoken else ""
        for w in alignment.words
    ]


def made_up_words(count, seed):
    rng = np.random.default_rng(seed)
    letters = list("etaoinshrdlucmfw")
    return [
        "a".join(rng.choice(letters, size)) + rng.choice(letters)
        for size in rng.integers(1, 4, count)
    ]


def best_by_enumeration(scores, tokens, text):
    """Return the least cost of the paths that write `text`, and the frames of its letters."""
    costs = np.logaddexp.reduce(scores, axis=1, keepdims=True) - scores

    def writes_text(path):
        written = "".join(tokens[c] for c, _ in itertools.groupby(path) if c)
        return written.replace("|", " ").replace("▁", " ").split() == text.split()

    paths = filter(writes_text, itertools.product(range(len(tokens)), repeat=len(scores)))
    best = min(paths, key=lambda path: costs[range(len(path)), path].sum())
    frames = [t for t, c in enumerate(best) if c and tokens[c] not in "|▁"]
    return costs[range(len(best)), best].sum(), frames


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("tokens", "text", "likely"),
    [
        (["<pad>", "|", "a", "e"], "aa e", [2, 2, 0, 2, 1, 3, 0]),
        (["<pad>", "▁a", "a", "e", "▁ae"], "ae aa", [1, 3, 0, 1, 2, 2]),
    ],
)
def test_without_faults_it_is_the_best_of_all_paths(tokens, text, likely, seed, tier):
    scores = np.random.default_rng(seed).normal(size=(len(likely), len(tokens)))
    scores[range(len(likely)), likely] += 1.5
    found = speech.CtcDecoder(tokens).align(scores, text)
    cost, frames = best_by_enumeration(scores, tokens, text)
    assert found.cost == pytest.approx(cost)
    assert [t for token in found.phones for t in range(token.begin, token.end)] == frames


@pytest.mark.parametrize(
    ("printed", "said"),
    [
        ("“Well,” she said—and\nleft.", ["well", "she", "said and", "left"]),
        ("Don\u2019t be NAÏVE, Søren; Straße!", ["don't", "be", "naive", "soren", "strasse"]),
        ("\ufeffcafe\u0301 to-day well-known _so_", ["cafe", "today", "well known", "so"]),
        ("In 1984, it cost $5.", ["in", "nineteen eighty four", "it", "cost", "five dollars"]),
        ("Mr. Hale & Dr Bell etc.", ["mister", "hale", "and", "doctor", "bell", "et cetera"]),
        ("Henry VIII came 3rd", ["henry", "the eighth", "came", "third"]),
        ("The FBI, NATO and UNESCO", ["the", "ef bee eye", "nato", "and", "unesco"]),
        ("CHAPTER XXVIII.\nHe left", ["chapter", "twenty eight", "he", "left"]),
        ("Go.\n12\nYes.\nUSA", ["go", "twelve", "yes", "you es ay"]),
        ("here & there", ["here", "n", "there"]),
        ("to Москва by train", ["to", "moscow", "by", "train"]),
        (
            "from 1921 & 1984 on",
            ["from", "nineteen twenty one", "and", "nineteen eighty four", "on"],
        ),
        ("wait — no ... [12] go", ["wait", "", "no", "", "", "go"]),
    ],
)
def test_printed_words_get_the_frames_of_what_was_said(printed, said):
    whole = " ".join(filter(None, said))
    found = DECODER.align(read_aloud(whole), printed)
    assert [word.name for word in found.words] == printed.lstrip("\ufeff").split()
    assert heard(whole, found) == said
    assert [word.spoken for word in found.words] == list(map(bool, said))
    assert not found.untranscribed


@pytest.mark.parametrize(
    "said",
    [
        ["▁the", "▁", "c", "at", "▁nine", "teen", "▁s", "a", "t"],
        ["the", "c", "##at", "nine", "##teen", "s", "##a", "##t"],
        ["the", "c@@", "at", "nine@@", "teen", "s@@", "a@@", "t"],
        ["▁The", "▁c", "at", ",", "▁nine", "teen", "▁s", "at", "."],
    ],
)
@pytest.mark.parametrize("frames", [(1, 0), (2, 1)])
def test_word_pieces_may_cut_a_word_in_any_way(said, frames):
    tokens = ["<blk>", *dict.fromkeys([*said, "d", "o", "g"])]
    found = speech.CtcDecoder(tokens).align(
        scores_of(said, tokens, frames=frames), "The cat, 19, sat."
    )
    parts = ["".join(filter(str.isalpha, part)).lower() for part in heard(said, found, sum(frames))]
    assert parts == ["the", "cat", "nineteen", "sat"]


def test_five_thousand_pieces_with_faults():
    words, rng = made_up_words(1500, 0), np.random.default_rng(0)
    cuts = [rng.integers(1, len(word) + 1) for word in words]
    pieces = [
        ["▁" + w[:cut], w[cut:]][: 1 + (cut < len(w))] for w, cut in zip(words, cuts, strict=True)
    ]
    more = (
        "".join(letters)
        for n in (1, 2, 3)
        for letters in itertools.product(string.ascii_lowercase, repeat=n)
    )
    tokens = ["<blk>", "▁", *dict.fromkeys([*itertools.chain(*pieces), *more])][:5000]
    said = list(itertools.chain(*pieces[:500], *pieces[600:1000]))
    found = speech.CtcDecoder(tokens).align(scores_of(said, tokens), words[100:1000])
    assert [w.spoken for w in found.words] == [True] * 400 + [False] * 100 + [True] * 400
    spoken = filter(None, heard(said, found))
    assert [part.lstrip("▁") for part in spoken] == words[100:500] + words[600:1000]
    assert [gap.name.split() for gap in found.untranscribed] == [words[:100]]


def test_phones_come_from_the_lexicon_and_any_speech_may_be_a_word_that_it_lacks():
    lexicon = {"the": ["DH AH", "DH IY"], "cat": "K AE T", "isn't": "IH Z AH N T", "dog": "D AO G"}
    said = [
        "SIL",
        "DH",
        "IY",
        "K",
        "AE",
        "T",
        "T",
        "AA",
        "M",
        "SIL",
        "IH",
        "Z",
        "AH",
        "N",
        "T",
        "K",
        "AE",
        "T",
        "D",
        "AO",
        "G",
    ]
    tokens = ["<blk>", *sorted(set(said))]
    decoder = speech.CtcDecoder(tokens, lexicon=lexicon)
    found = decoder.align(scores_of(said, tokens), "“The cat, Tom, isn\u2019t cat-dog.”")
    assert heard(said, found) == ["DHIY", "KAET", "TAAM", "IHZAHNT", "KAETDAOG"]
    assert [phone.name for phone in found.phones] == [phone for phone in said if phone != "SIL"]


@pytest.mark.parametrize("bar", [[], ["|"]])
def test_chinese_is_aligned_by_character_unless_it_has_spaces(bar):
    said = "谢谢你们三个人来北京"
    tokens = ["<pad>", *bar, *sorted(set(said + "大"))]
    decoder, scores = speech.CtcDecoder(tokens), scores_of(said, tokens)
    found = decoder.align(scores, "谢谢你们3个人\uff0c来“大北京”。")
    assert [w.name for w in found.words] == [*"谢谢你们3个", "人\uff0c", "来", "“大", "北", "京”。"]
    assert [w.name for w in found.words if not w.spoken] == ["“大"]
    assert [w.begin for w in found.words if w.spoken] == list(range(0, 20, 2))
    spaced = "谢谢 你们 三个 人 来 北京"
    assert heard(said, decoder.align(scores, spaced)) == spaced.split()


@pytest.mark.parametrize(
    ("printed", "said"),
    [
        ("Ещё ОДИН день.", "еще один день"),
        ("ΟΔΌΣ ένα", "οδος ενα"),
        ("नमस्ते दुनिया।", "नमस्ते दुनिया"),
        ("안녕 세상!", "안녕 세상"),
    ],
)
def test_other_scripts(printed, said):
    tokens = ["<pad>", *sorted(set(said))]
    found = speech.CtcDecoder(tokens).align(scores_of(said, tokens), printed)
    assert heard(said, found) == said.split()
    assert min(word.confidence for word in found.words) > 0.99


def test_a_misheard_word_keeps_its_place_with_less_confidence():
    said = "the hedge rose are bryte with haws"
    found = DECODER.align(read_aloud(said), "The hedgerose are brite with haws.")
    assert heard(said, found) == ["the", "hedge rose", "are", "bryte", "with", "haws"]
    assert [word.confidence < 0.95 for word in found.words] == [
        False,
        True,
        False,
        True,
        False,
        False,
    ]


def test_scores_of_minus_infinity_rule_no_word_out():
    scores = np.where(read_aloud("one smull step") > 7, 0.0, -np.inf)
    found = DECODER.align(scores, "one small step")
    assert [w[1:3] for w in found.words] == [(0, 5), (8, 17), (20, 27)]


def test_a_skipped_sentence_is_marked_whole_though_the_next_begins_alike():
    text = "It was late. He said nothing at all to her. He said good night."
    found = DECODER.align(read_aloud("it was late he said good night"), text)
    assert " ".join(w.name for w in found.words if not w.spoken) == "He said nothing at all to her."


@pytest.mark.parametrize("extra", ["chapter one", "this recording is in the public domain " * 4])
@pytest.mark.parametrize(
    ("printed", "spoken"), [("Dr.", "doctor"), ("1984", "nineteen eighty four")]
)
def test_a_word_that_is_not_spelled_is_parted_from_untranscribed_speech(printed, spoken, extra):
    extra = extra.strip() + " of the book by its author" * (printed == "1984")
    for said, text, index in (
        (f"{extra} {spoken} was here", f"{printed} was here", 0),
        (f"he saw the {spoken} {extra}", f"He saw the {printed}", -1),
    ):
        found = DECODER.align(read_aloud(said), text)
        assert heard(said, found)[index] == spoken
        assert [gap.name for gap in found.untranscribed] == [extra.upper()]


HEADINGS = ["PREFACE\n", "JOHN:", "INDEX\n", "CHAPTER 11\n", "CHAPTER XI.\n", "Chapter XI.\n"]
HEADINGS += ["NORTH AND SOUTH\n", "[42]\n", "No.\n", "Oh!"]


@pytest.mark.parametrize("heading", HEADINGS)
@pytest.mark.parametrize("stray", ["", "a "])
def test_an_unspoken_heading_takes_no_speech(heading, stray):
    said = f"it was late {stray}he was not there"
    found = DECODER.align(read_aloud(said), f"It was late.\n{heading} He was not there.")
    parts = heard(said, found)
    assert parts[3:-4] == [""] * len(heading.split())
    assert parts[-3:] == ["was", "not", "there"]
    assert parts[-4].endswith("he")


@pytest.mark.parametrize("heading", HEADINGS)
def test_an_unspoken_heading_does_not_hide_untranscribed_speech(heading):
    extra = "lumps will fly up by my big mill all day"
    text = f"It was late.\n{heading} He was not there."
    found = DECODER.align(read_aloud(f"it was late {extra} he was not there"), text)
    assert " ".join(w.name for w in found.words if not w.spoken) == heading.strip()
    assert [gap.name for gap in found.untranscribed] == [extra.upper()]


def test_a_heading_is_not_found_in_a_gap_that_begins_with_its_first_word():
    extra = "the big mill is lit up all day"
    text = "It was late.\nTHE END\nHe was not there."
    found = DECODER.align(read_aloud(f"it was late {extra} he was not there"), text)
    assert [w.name for w in found.words if not w.spoken] == ["THE", "END"]
    assert [gap.name for gap in found.untranscribed] == [extra.upper()]


def test_a_running_head_within_a_sentence_does_not_hide_untranscribed_speech():
    extra = "lumps will fly up by my big mill"
    text = "it was late NORTH AND SOUTH he was not there"
    found = DECODER.align(read_aloud(f"it was late {extra} he was not there"), text)
    assert [w.name for w in found.words if not w.spoken] == ["NORTH", "AND", "SOUTH"]
    assert [gap.name for gap in found.untranscribed] == [extra.upper()]


def test_a_spoken_heading_is_found_after_an_untranscribed_opening():
    said = "this is a public recording chapter eleven he left"
    found = DECODER.align(read_aloud(said), "CHAPTER XI.\n\nHe left.")
    assert heard(said, found) == ["chapter", "eleven", "he", "left"]


def test_words_that_two_passages_share_by_chance_are_not_matched():
    said = "we begin here while rain fell at the end of it all day long and we finish there"
    text = (
        "We begin here. Nobody knows quite how at the end big ships stay up. And we finish there."
    )
    found = DECODER.align(read_aloud(said), text)
    assert (
        " ".join(w.name for w in found.words if w.spoken) == "We begin here. And we finish there."
    )
    assert [gap.name for gap in found.untranscribed] == [said[14:-20].upper()]


@pytest.mark.parametrize("repeats", [1, 6])
def test_long_faults_move_no_other_word_even_if_the_text_repeats(repeats):
    words = made_up_words(1800 // repeats, 1) * repeats
    extra, unspoken = made_up_words(2000, 2), made_up_words(2000, 3)
    parts = [extra[:300], words[:600], extra[300:400], words[600:1500], extra[400:], words[1500:]]
    said = " ".join(itertools.chain(*parts))
    text = [
        *words[:1000],
        *unspoken[:500],
        *words[1000:1500],
        *unspoken[500:],
        *words[1500:],
        "end",
    ]
    found = DECODER.align(read_aloud(said), text)
    assert [w.spoken for w in found.words] == (
        [True] * 1000 + [False] * 500 + [True] * 500 + [False] * 1500 + [True] * 300 + [False]
    )
    assert list(filter(None, heard(said, found))) == words
    assert [gap.name.lower().split() for gap in found.untranscribed] == parts[::2]


@pytest.mark.parametrize("count", [5, 100, 3000])
def test_a_wrong_text_is_refused(count):
    scores = read_aloud(" ".join(made_up_words(count, 4)))
    with pytest.raises(wfst.NoPathError, match=r"none of the text.*begins '\w+ .*heard '\w+ "):
        DECODER.align(scores, made_up_words(count, 5))


def test_a_text_that_is_mostly_wrong_gets_a_warning():
    words = made_up_words(100, 4)
    with pytest.warns(wfst.WfstWarning, match="only 20% of the text"):
        DECODER.align(read_aloud(" ".join(words)), words[:20] + made_up_words(80, 5))
    with pytest.raises(wfst.NoPathError, match="none of the text"):  # A number fits anywhere.
        DECODER.align(read_aloud(" ".join(words)), "12")


def test_nothing_to_align():
    assert [gap.name for gap in DECODER.align(read_aloud("oh no"), " \n").untranscribed] == [
        "OH NO"
    ]
    assert DECODER.align(np.zeros((0, len(LETTERS))), "").words == []
    for frames in 0, 50:
        with pytest.raises(wfst.NoPathError, match=f"heard nothing in {frames} frames"):
            DECODER.align(
                scores_of(["<pad>"] * frames, frames=(1, 0)).reshape(-1, len(LETTERS)), "Hello"
            )


def test_a_text_that_cannot_be_used_is_refused_with_the_cure(tmp_path):
    scores = read_aloud("hello")
    with pytest.raises(wfst.InputError, match=r"cannot spell 2 of .* Привет.*lexicon"):
        DECODER.align(scores, "Привет, мир")
    for path in tmp_path / "talk", "talk.txt":
        with pytest.raises(wfst.InputError, match="read the file"):
            DECODER.align(scores, path)
    with pytest.raises(wfst.InputError, match="give a str"):
        DECODER.align(scores, b"hello")
    with pytest.raises(wfst.InputError, match=r"no pronunciation .* hello"):
        speech.CtcDecoder(LETTERS, lexicon={"no": "N O"}).align(scores, "hello")


def test_the_result_unpacks_and_pickles():
    found = speech.CtcDecoder(LETTERS, frame_rate=25).align(read_aloud("well then hello"), "Hello")
    words, phones, cost = found
    assert isinstance(found, speech.Alignment)
    assert (words[0].begin_seconds, found.duration) == (0.8, 1.2)
    for copy in pickle.loads(pickle.dumps(found)), found._replace(cost=cost):
        assert (copy.words, copy.phones, vars(copy)) == (words, phones, vars(found))


@pytest.fixture
def utterances(data):
    """The decoder, and the scores and the words of each utterance."""
    decoder = speech.CtcDecoder(json.loads(data("librispeech/vocab.json").read_text("utf-8")))
    lines = data("librispeech/transcripts.tsv").read_text("utf-8").splitlines()
    with np.load(data("librispeech/clean.npz")) as scores:
        pairs = [line.split("\t") for line in lines]
        return decoder, [(scores[key], text.split()) for key, text in pairs]


def joined(utterances):
    return np.concatenate([x for x, _ in utterances]), [w for _, ws in utterances for w in ws]


@pytest.mark.slow
def test_real_speech_costs_what_torch_finds_for_its_best_path(utterances):
    """With scores scaled up, the CTC loss tends to the cost of the best path."""
    torch = pytest.importorskip("torch")
    decoder, pairs = utterances
    differences = []
    for scores, words in pairs:
        scaled = 1e4 * torch.tensor(scores).double().log_softmax(1)
        losses = []
        for ending in "", "|":
            text = "|".join(words).upper() + ending
            labels = torch.tensor(list(map(decoder.tokens.index, text)))
            loss = torch.nn.functional.ctc_loss(
                scaled, labels, [len(scores)], [len(text)], reduction="sum"
            )
            losses.append(float(loss) / 1e4)
        differences.append(decoder.align(scores, words).cost - min(losses))
    # The rest have an apostrophe, a missing word bar or a fault, which are free or cheaper here.
    assert np.mean(np.abs(differences) < 0.01) > 0.6
    assert max(differences) < 0.01


@pytest.mark.slow
def test_anchors_do_not_change_the_alignment_of_real_speech(utterances, monkeypatch):
    decoder, pairs = utterances
    scores, words = joined(pairs[:12])
    anchored = decoder.align(scores, words)
    monkeypatch.setattr(anchors, "_SIZES_AND_DEPTHS", ((np.inf, 0),))
    monkeypatch.setattr(anchors, "_LARGEST_PIECE", np.inf)
    exact = decoder.align(scores, words)
    assert [w[:3] for w in anchored.words] == [w[:3] for w in exact.words]


@pytest.mark.slow
def test_planted_faults_leave_real_words_where_they_were(utterances):
    decoder, pairs = utterances
    (first, opening), (gap, _), (last, closing), (_, unspoken) = (
        joined(pairs[i:j]) for i, j in ((0, 15), (15, 25), (25, 40), (40, 50))
    )
    clean = decoder.align(np.concatenate([first, last]), opening + closing).words
    at = len(joined(pairs[:5])[1])
    text = opening[:at] + unspoken + opening[at:] + closing
    found = decoder.align(np.concatenate([first, gap, last]), text)
    assert not any(word.spoken for word in found.words[at : at + len(unspoken)])
    kept = found.words[:at] + found.words[at + len(unspoken) :]
    shifts = [0] * len(opening) + [len(gap)] * len(closing)
    moved = [
        a for a, b, by in zip(kept, clean, shifts, strict=True) if abs(a.begin - by - b.begin) > 2
    ]
    assert len(moved) <= 1
    longest = max(found.untranscribed, key=lambda segment: segment.end - segment.begin)
    assert longest[1:3] == pytest.approx((len(first), len(first) + len(gap)), abs=50)
