"""Every text reader, on every way in which people save a file."""

import gzip
import os
import re
import subprocess
import sys
import unicodedata
from random import Random

import numpy as np
import pytest

import wfst
from tests.formats.samples import SAMPLES
from tests.oracles import GRAMMARS
from wfst import speech
from wfst.formats.text import TextSource, open_text


def nfd(text):
    return unicodedata.normalize("NFD", text)


def quoted(text):
    return re.sub("[^\t\n]+", r'"\g<0>"', text)


FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "joined with boms": lambda text: text.replace("\n", "\n\ufeff", 1).encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16-be without a bom": lambda text: text.encode("utf-16-be"),
    "utf-16-le without a bom": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank lines": lambda text: ("\n \n" + text.replace("\n\n", "\n\n\n") + "\n\t\n").encode(),
    "trailing spaces": lambda text: text.replace("\n", "  \n").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "gzip in parts": lambda text: b"".join(gzip.compress(c.encode()) for c in (text[:1], text[1:])),
    "capital sections": lambda text: re.sub(
        r"(?m)^(\\.*|ngram|\w+_num|# weights.*)", lambda found: found[0].upper(), text
    ).encode(),
    "decomposed": lambda text: nfd(text).encode(),
    "all at once": lambda text: gzip.compress(nfd(text).replace("\n", " \r\n").encode("utf-16")),
}
TABLES = [
    *("symbols", "string map", "columns", "counts", "weights", "pairs", "classes", "labelled"),
    *("tabbed bitext", "examples", "lexicon", "weighted lexicon", "manifest", "tokens"),
]
FREE_TEXT = "sentences", "corpus", "examples"  # A title is a line like any other.
HEADINGS = {
    "counts": "Word\tCount",
    "pairs": "wrong\tright",
    "classes": "word\tclass",
    "labelled": "label\ttext",
    "columns": "Word\tTag",
    "manifest": "\npath\ttext",
}


@pytest.fixture
def read(tmp_path):
    def read(name, data=None, encoding=None):
        path = tmp_path / "a file é"
        data = SAMPLES[name].text if data is None else data
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return SAMPLES[name].read(path, encoding)

    return read


@pytest.mark.parametrize("name", SAMPLES)
def test_a_file_reads_alike_however_it_was_saved(read, name):
    text, expected = SAMPLES[name].text, read(name)
    for form, save in FORMS.items():
        found = read(name, save(text))
        if name == "sentences":  # The models that read them compose the accents, in bulk.
            found = [unicodedata.normalize("NFC", sentence) for sentence in found]
        assert found == expected, form


@pytest.mark.parametrize("name", TABLES)
def test_a_spreadsheets_quotes_and_heading_change_nothing(read, name):
    text, expected = SAMPLES[name].text, read(name)
    assert read(name, quoted(text)) == expected
    assert read(name, re.sub(r'"([\d.]+)"', r"\1", quoted(text))) == expected
    if name in HEADINGS:
        assert read(name, f"{HEADINGS[name]}\n{text}") == expected


def test_quotation_marks_in_the_text_are_kept(read):
    assert read("columns", '"\t"\nno\tX\n"\t"\n') == [[('"', '"'), ("no", "X"), ('"', '"')]]
    assert read("tabbed bitext", '"Non"\t"No"\noui\tyes\n')[0] == (['"Non"'], ['"No"'])


@pytest.mark.parametrize("name", [name for name in SAMPLES if not SAMPLES[name].text.isascii()])
def test_a_legacy_code_page_needs_its_name_and_a_wrong_name_warns(read, name):
    text = SAMPLES[name].text
    line = next(i for i, each in enumerate(text.split("\n"), 1) if not each.isascii())
    with pytest.raises(wfst.FormatError, match=f"line {line}: byte .*encoding="):
        read(name, text.encode("cp1252"))
    assert read(name, text.encode("cp1252"), "cp1252") == read(name)
    with pytest.warns(wfst.WfstWarning, match="looks like UTF-8"):
        read(name, text, "cp1252")


@pytest.mark.parametrize("name", [n for n in SAMPLES if re.search(r"\d\.\d", SAMPLES[n].text)])
def test_a_decimal_comma_is_refused_with_its_line(read, name):
    with pytest.raises(wfst.FormatError, match=r"line \d+: .*(decimal point|such as 2 or 0.5)"):
        read(name, re.sub(r"(\d)\.(\d)", r"\1,\2", SAMPLES[name].text))


@pytest.mark.parametrize("name", [name for name in SAMPLES if name not in FREE_TEXT])
@pytest.mark.parametrize("title", ["Exported data", "Exported from my notes"])
def test_a_title_is_passed_over_or_named(read, name, title):
    try:
        found = read(name, f"{title}\n\n{SAMPLES[name].text}")
    except (wfst.FormatError, wfst.WfstWarning) as error:
        found = str(error)
    assert found == read(name) or ", line 1: " in found


def test_a_numbered_title_is_not_taken_for_a_state_or_a_token(read):
    with pytest.warns(wfst.WfstWarning, match="line 1: .*title"):
        read("att", f"Table 1\n{SAMPLES['att'].text}")
    with pytest.raises(wfst.FormatError, match="line 4: line 1 has this number"):
        read("tokens", f"Table 1\n{SAMPLES['tokens'].text}")


@pytest.mark.parametrize("name", ["lexicon", "tokens", "numbered att"])
def test_commas_are_not_taken_for_parts_of_names(read, name):
    with pytest.raises(wfst.FormatError, match=r"line 1: .*separate .* with .*spaces or tabs"):
        read(name, SAMPLES[name].text.replace("\t", ","))


def test_a_spreadsheets_numbers_and_total_get_a_warning(read):
    with pytest.warns(wfst.WfstWarning, match=r"line 1: the state '0\.0'"):
        read("numbered att", "0.0\t1.0\t3.0\t3.0\n1.0\n")
    with pytest.warns(wfst.WfstWarning, match=r"line 4: 'Total' .* sum"):
        read("counts", f"{SAMPLES['counts'].text}Total\t1519\n")
    assert read("counts", f"{SAMPLES['counts'].text}total\t3\n")["total"] == 3


def test_a_title_above_a_lexicon_without_tabs_gets_a_warning(read):
    with pytest.warns(wfst.WfstWarning, match="line 1: .*title"):
        read("lexicon", "My lexicon\n" + "".join(f"w{i} AH B\n" for i in range(30)))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_is_told_without_a_mark_or_a_latin_first_letter(read, encoding):
    assert read("counts", "мир\t3\n日本\t2\n".encode(encoding)) == {"мир": 3, "日本": 2}


def test_a_model_that_tells_the_two_forms_of_an_accent_apart_keeps_them(read):
    with pytest.warns(wfst.WfstWarning, match="both composed and decomposed"):
        assert read("symbols", f"é 1\n{nfd('é')} 2\n") == [("é", 1), (nfd("é"), 2)]
    assert read("symbols", "\u095c 1\n\u212b 2\n") == [("\u095c", 1), ("\u212b", 2)]


def test_a_list_of_scores_reads_alike_and_finds_its_archive(tmp_path):
    kaldiio = pytest.importorskip("kaldiio")
    kaldiio.save_ark(str(tmp_path / "my é.ark"), {"u": np.eye(2)})
    text = "u my é.ark:2\n"
    for save in FORMS.values():
        (tmp_path / "s.scp").write_bytes(save(text))
        assert [(k, m.tolist()) for k, m in speech.read_scores(tmp_path / "s.scp")] == [
            ("u", [[1, 0], [0, 1]])
        ]
    (tmp_path / "s.scp.gz").write_bytes(gzip.compress(text.encode("cp1252")))
    assert list(dict(speech.read_scores(tmp_path / "s.scp.gz", encoding="cp1252"))) == ["u"]


C_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def test_accented_paths_work_in_the_c_locale(tmp_path):
    np.save(tmp_path / "é 1.npy", np.zeros((1, 1)))
    (tmp_path / "a é.tsv").write_text("é 1.npy\té\n", "utf-8")
    wfst.write(
        wfst.Fst.from_arcs([(0, 1, 1, "é", 0)], start=0, finals=[1], weights="cost"),
        tmp_path / "é.wfst",
    )
    command = ["speech", "transcribe", tmp_path / "é.wfst", "--manifest", tmp_path / "a é.tsv"]
    done = subprocess.run(
        [sys.executable, "-m", "wfst", *command], env=os.environ | C_LOCALE, capture_output=True
    )
    assert (done.stdout.decode(), done.stderr) == ("é 1.npy\té\n", b"")


def test_a_closed_pipe_ends_a_command_quietly():
    command = [sys.executable, "-m", "wfst", "shortest-paths", "--all", GRAMMARS / "two-coins.att"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize("fault", [b"", b"\0", b"\xe9", b"\xed\xa0\x80", "😀".encode() * 31])
@pytest.mark.parametrize("size", [1, 7, 1000])
def test_blocks_hold_the_lines_and_place_the_faults_that_lines_do(
    size, fault, tmp_path, monkeypatch
):
    monkeypatch.setenv("WFST_MAX_LINE", "30")
    parts = [
        "a",
        " ",
        "é",
        "\x85",
        "한",
        "😀",
        "\n",
        "\r",
        "\r\n",
        "\n\ufeff",
        "\n" + "😀" * 30 + "\n",
    ]

    def outcome(read):
        with open_text(tmp_path / "text") as source:
            try:
                return [(line.number, line.text) for line in read(source)]
            except wfst.WfstError as error:
                return str(error)

    def by_blocks(source):
        for block in source.blocks(size):
            assert block.encoded == block.text.encode()
            yield from block.lines()

    for seed in range(20):
        before, after = ("".join(Random(seed + k).choices(parts, k=20)).encode() for k in (0, 99))
        (tmp_path / "text").write_bytes(b"start" + before + b"x" + fault + after + b"end")
        expected = outcome(TextSource.lines)
        assert outcome(by_blocks) == expected
        assert isinstance(expected, str) == bool(fault)
