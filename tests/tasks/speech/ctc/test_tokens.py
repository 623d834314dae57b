"""What each column writes, by the conventions of each toolkit and against their own tokenizers."""

import json
import string

import numpy as np
import pytest

import wfst
from wfst.formats.vocabulary import read_tokens
from wfst.tasks.speech.ctc.tokens import as_ctc_tokens

TEXT = "the cat's café is in Zürich and the other cats are singing there"


def words(tokens, columns):
    return "".join(tokens.spellings[column] for column in columns).split()


@pytest.mark.parametrize(
    ("names", "blank", "spellings"),
    [
        (["<pad>", "<s>", "</s>", "<unk>", "|", "A"], 0, ["", "", "", "", " ", "A"]),
        (["<s>", "<pad>", "</s>", "<unk>", "|", "A"], 0, ["", "", "", "", " ", "A"]),
        (["a", "|", "[UNK]", "[PAD]"], 3, ["a", " ", "", ""]),
        (["<pad>", "<blank>", "a", "<space>"], 1, ["", "", "a", " "]),
        ([" ", "a", "⁇", ""], 3, [" ", "a", "", ""]),
        (["-", "|", "E", "'"], 0, ["", " ", "E", "'"]),
        (["-", "a", "*"], 0, ["", "a", ""]),
        (["_", "'", "A", " "], 0, ["", "'", "A", " "]),
        ([" ", "a", "-"], 3, [" ", "a", "-", ""]),
        (["<unk>", "▁a", "s", "▁", "|"], 5, ["", " a", "s", " ", "|", ""]),
        (["<blk>", "▁a", "▁[noise]", "#0", "#1"], 0, ["", " a", " "]),
        (["<blk>", "▁a", "<0x41>", "<0xE4>", "<0x0A>"], 0, ["", " a", "A", "\ufffd", " "]),
        (["[PAD]", "a", "##b", "#"], 0, ["", " a", "b", " #"]),
        (["<eps>", "a@@", "b"], 0, ["", "a", "b "]),
        (["<blk>", "a", "b</w>", "</w>"], 0, ["", "a", "b ", " "]),
        (["<blk>", "_a", "b", "_"], 0, ["", " a", "b", " "]),
        (["<blk>", "|", "Ġ", "ħ", "<", ">"], 0, ["", " ", "Ġ", "ħ", "<", ">"]),  # Maltese.
        (["<blk>", "▁Ġ", "▁a", "Ġo"], 0, ["", " Ġ", " a", "Ġo"]),
        (["", " ", "{", "|", "}"], 0, ["", " ", "{", "|", "}"]),
        (["<blank>", "你", "好", "<sos/eos>"], 0, ["", "你", "好", ""]),
    ],
)
def test_the_blank_and_the_spellings_of_each_convention(names, blank, spellings):
    tokens = as_ctc_tokens(names, None)
    assert (tokens.blank, tokens.spellings) == (blank, spellings)
    assert len(tokens.names) == len(spellings)
    assert tokens.has_breaks == any(" " in spelling for spelling in spellings)


def test_any_container_gives_the_columns_in_order():
    names, ids = ["<pad>", "|", "a"], {"a": 2, "<pad>": 0, "|": 1}
    by_text = {str(i): name for name, i in ids.items()}
    for given in ids, ids.keys(), {"eng": ids}, by_text, np.array(names), iter(names):
        assert as_ctc_tokens(given, None) == (names, 0, ["", " ", "a"])
    assert as_ctc_tokens({"a": 2, " ": 1}, None).spellings == ["", " ", "a"]


def test_the_blank_may_be_given():
    names = ["a", " ", "%"]
    assert [as_ctc_tokens(names, blank).blank for blank in ("%", 2, np.int64(3), -1)] == [
        2,
        2,
        3,
        3,
    ]
    assert as_ctc_tokens(["a", "<blk>"], -1).names == ["a", "<blk>"]
    assert as_ctc_tokens(["<pad>", "a"], -1).spellings == ["", "a", ""]
    assert names == ["a", " ", "%"]


@pytest.mark.parametrize(
    ("tokens", "blank", "problem"),
    [
        (["a", "b"], "<pad>", "blank is '<pad>'; .*'a', 'b'"),
        (["a", "b"], 3, "from 0 to 2"),
        (["a", "b"], True, "column, or its name"),
        ([], None, "no tokens"),
        ({"a", "b"}, None, "no order"),
        (["a", 1], None, "column 1"),
        (32, None, "give a list"),
        (["<pad>", "|"], None, "writes any text"),
        ({"eng": {"a": 0}, "fra": {"a": 0}}, None, r"eng, fra; .*tokens\['eng'\]"),
    ],
)
def test_what_cannot_be_a_vocabulary_is_refused(tokens, blank, problem):
    with pytest.raises(wfst.InputError, match=problem):
        as_ctc_tokens(tokens, blank)


def test_what_is_in_doubt_gets_a_warning():
    with pytest.warns(wfst.WfstWarning, match="blank=2"):
        as_ctc_tokens(["a", "b", "[PAD]"], 0)
    with pytest.warns(wfst.WfstWarning, match="If '_' does"):
        as_ctc_tokens(["<blank>", "_", "a"], None)


def test_icefalls_letters_for_bytes_are_decoded():
    high = [c for c in range(288, 423) if c not in (306, 307, 319, 320, 329, 383)]
    letters = list(map(chr, [*range(256, 288), *range(32, 127), *high]))
    piece = "".join(letters[byte] for byte in "你好".encode())
    tokens = as_ctc_tokens(["<blk>", f"▁{piece}", "▁A", *letters[33:]], None)
    assert tokens.spellings[:3] == ["", " 你好", " A"]


@pytest.mark.parametrize("kind", ["bytes", "word pieces", "unigram", "suffix"])
def test_a_trained_tokenizers_pieces_spell_its_text(tmp_path, kind):
    tk = pytest.importorskip("tokenizers", reason="it comes with transformers")
    models, trainers, splits = tk.models, tk.trainers, tk.pre_tokenizers
    options = {"vocab_size": 90, "special_tokens": ["PADDING", "UNKNOWN"], "show_progress": False}
    model, split, trainer = {
        "bytes": (models.BPE(), splits.ByteLevel(), trainers.BpeTrainer(**options)),
        "word pieces": (
            models.WordPiece(unk_token="UNKNOWN"),
            splits.WhitespaceSplit(),
            trainers.WordPieceTrainer(**options),
        ),
        "unigram": (models.Unigram(), splits.Metaspace(), trainers.UnigramTrainer(**options)),
        "suffix": (
            models.BPE(),
            splits.WhitespaceSplit(),
            trainers.BpeTrainer(end_of_word_suffix="</w>", **options),
        ),
    }[kind]
    tokenizer = tk.Tokenizer(model)
    tokenizer.pre_tokenizer = split
    tokenizer.train_from_iterator([TEXT] * 5, trainer)
    tokenizer.save(str(tmp_path / "tokenizer.json"))
    tokens = as_ctc_tokens(read_tokens(tmp_path), "PADDING")
    assert words(tokens, [0, 1, *tokenizer.encode(TEXT).ids]) == TEXT.split()


@pytest.mark.slow
def test_a_tokenizer_of_transformers_and_its_folder_agree_with_its_decoding(tmp_path):
    transformers = pytest.importorskip("transformers")
    names = [*string.ascii_lowercase, "+", "?", "%"]
    (tmp_path / "v.json").write_text(json.dumps({name: i for i, name in enumerate(names)}))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(
        tmp_path / "v.json", word_delimiter_token="+", unk_token="?", pad_token="%"
    )
    tokenizer.save_pretrained(tmp_path / "model")
    tokens = as_ctc_tokens(tokenizer, None)
    assert tokens == as_ctc_tokens(read_tokens(tmp_path / "model"), None)
    assert (tokens.blank, len(tokens.names)) == (28, len(tokenizer))
    assert words(tokens, [27, *tokenizer("big cat").input_ids, 28]) == ["big", "cat"]
