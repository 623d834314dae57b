"""The files in which toolkits ship a CTC model's tokens."""

import json

import pytest

import wfst
from wfst.formats.vocabulary import read_tokens
from wfst.tasks.speech.ctc.tokens import as_ctc_tokens

FAIRSEQ = ["<s>", "<pad>", "</s>", "<unk>"]


@pytest.fixture
def folder(tmp_path):
    def folder(**files):
        for name, value in files.items():
            (tmp_path / f"{name}.json").write_text(json.dumps(value))
        return tmp_path

    return folder


@pytest.mark.parametrize(
    ("file", "text", "tokens"),
    [
        ("tokens.txt", "<blk> 0\n▁a 2\n7 1\n#0 3\n#1 4\n", ["<blk>", "7", "▁a"]),
        ("tokens.txt", "  0\na 1\n# 2\n<blk> 3\n", [" ", "a", "#", "<blk>"]),
        ("tokens.txt", "0\na 1\n<blk> 2\n", [" ", "a", "<blk>"]),
        ("tokens.txt", '<blk>\t0\n"\t1\n\u3000\t3\n', ["<blk>", '"', "<column 2>", "\u3000"]),
        ("tokens.txt", "<eps> 0\n<blk> 1\na 2\n#0 9\n", ["<blk>", "a"]),
        ("tokens.txt", "<eps> 0\na 1\n", ["<eps>", "a"]),
        ("tokens.txt", "<blk> 1\na 2\n", ["<blk>", "a"]),
        ("units.txt", "<unk> 1\na 2\n", ["<blank>", "<unk>", "a", "<eos>"]),
        ("tokens.txt", "0 <blk>\n1 a\n2 5\n", ["<blk>", "a", "5"]),
        ("tokens.txt", "<blank>\n \n1\na\n<sos/eos>\n\n", ["<blank>", " ", "1", "a", "<sos/eos>"]),
        ("vocab.txt", "[PAD]\n{\n##a\n", ["[PAD]", "{", "##a"]),
        ("alphabet.txt", "# The labels of the model.\n \na\n", [" ", "a"]),
        ("dict.ltr.txt", "| 948\nE 518\nT 518\n", [*FAIRSEQ, "|", "E", "T"]),
        ("dict.ltr.txt", "| 1\nE 2\n", [*FAIRSEQ, "|", "E"]),
        ("letters", "| 948\nE 518\n", [*FAIRSEQ, "|", "E"]),
        ("m.vocab", "<unk>\t0\n▁a\t-0\n1\t-1\nb\t-2.5e1\n", ["<unk>", "▁a", "1", "b"]),
        ("tokens", '[" ", "a", ""]', [" ", "a", ""]),
        ("t.json", '{"1": "a", "0": "<pad>"}', ["<pad>", "a"]),
        ("t.json", '{"<pad>": 0, " ": 1, "|": 1, "a": 2}', ["<pad>", "|", "a"]),
        ("alphabet.json", '{"labels": ["", "a"], "is_bpe": false}', ["", "a"]),
    ],
)
def test_each_toolkits_file_gives_its_columns(tmp_path, file, text, tokens):
    (tmp_path / file).write_text(text, "utf-8")
    assert read_tokens(tmp_path / file) == tokens
    (tmp_path / file).write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read_tokens(tmp_path / file) == tokens


def test_the_settings_beside_a_vocabulary_complete_it(folder):
    path = folder(
        vocab={"a": 0, "/": 1, "?": 2, "@": 3},
        added_tokens={"<s>": 4},
        tokenizer_config={
            "word_delimiter_token": "/",
            "unk_token": {"content": "?"},
            "pad_token": "@",
            "added_tokens_decoder": {"5": {"content": "END", "special": True}},
        },
        config={"vocab_size": 7},
    )
    for given in path, str(path / "vocab.json"):
        tokens = as_ctc_tokens(read_tokens(given), None)
        assert tokens.names == ["a", "/", "?", "@", "<s>", "END", "<column 6>"]
        assert (tokens.blank, tokens.spellings) == (3, ["a", " ", "", "", "", "", ""])


def test_the_models_padding_is_the_blank_unless_it_is_a_letter(folder):
    ids = {name: i for i, name in enumerate([*FAIRSEQ, "|", "a"])}
    for config, blank in ({}, 0), ({"pad_token_id": 0}, 0), ({"pad_token_id": 1}, 1):
        path = folder(vocab=ids, tokenizer_config={"pad_token": "<pad>"}, config=config)
        assert as_ctc_tokens(read_tokens(path), None).blank == blank
    with pytest.warns(wfst.WfstWarning, match="blank=5"):
        assert as_ctc_tokens(read_tokens(folder(config={"pad_token_id": 5})), None).blank == 0


def test_a_vocabulary_for_each_language_needs_a_choice(folder):
    path = folder(vocab={"eng": {"<pad>": 0, "a": 1, "b": 2}, "fra": {"<pad>": 0, "é": 1}})
    with pytest.raises(wfst.FormatError, match=r"eng, fra\. .*target_lang"):
        read_tokens(path)
    folder(tokenizer_config={"target_lang": "fra"}, config={"vocab_size": 3})
    assert read_tokens(path) == ["<pad>", "é"]


@pytest.mark.parametrize(
    ("file", "data", "problem"),
    [
        ("tokens.txt", b"", "no tokens"),
        ("tokens.txt", b"<blk> 0\na 1\nb 1\n", "line 3: line 2 has this id"),
        ("tokens.txt", b"<blk> 0\na 1\nb\n", "line 3: expected"),
        ("tokens.txt", b"<blk> 0\na 99999999999\n", "counting from 0"),
        ("tokens.txt", b"a\n\nb\n", "line 2: the line is empty"),
        ("tokens.txt", b"<blk>,0\na,1\n", "with a space or a tab"),
        ("vocab.json", b'{"a": 0,\n"b" 1}', "line 2: the JSON is damaged"),
        ("vocab.json", b'{"a": 0, "b": 0}', "both have id 0"),
        ("config.json", b'{"model_type": "wav2vec2"}', "name the model's vocab.json"),
        ("vocab.json", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("bpe.model", b"\n\x0e\n\x05<unk>\x15\0\0\0\0\x18\x02", "SentencePiece model.*vocab"),
    ],
)
def test_a_bad_file_is_refused_with_the_cure(tmp_path, file, data, problem):
    (tmp_path / file).write_bytes(data)
    with pytest.raises(wfst.FormatError, match=problem):
        read_tokens(tmp_path / file)


def test_a_folder_must_have_one_vocabulary(tmp_path):
    with pytest.raises(wfst.FormatError, match=r"none of vocab\.json"):
        read_tokens(tmp_path)
    for name in "dict.ltr.txt", "dict.wrd.txt":
        (tmp_path / name).write_text("a 1\n")
    with pytest.raises(wfst.FormatError, match="several"):
        read_tokens(tmp_path)
