import pytest

import wfst


def row(number, word, upos, xpos="_"):
    return f"{number}\t{word}\t_\t{upos}\t{xpos}\t_\t_\t_\t_\t_\n"


@pytest.fixture
def read(tmp_path):
    def read_text(text, **options):
        (tmp_path / "corpus").write_text(text, encoding="utf-8")
        return wfst.read_tagged(tmp_path / "corpus", **options)

    return read_text


def test_conllu_gives_words_without_ranges_and_empty_nodes(read):
    text = "# text = don't\n" + row("1-2", "don't", "_") + row(1, "do", "AUX", "VB")
    text += (
        row(2, "n't", "PART", "RB") + row("2.1", "go", "VERB") + "\n" + row(1, "# 1", "SYM", "#")
    )
    assert read(text) == [[("do", "AUX"), ("n't", "PART")], [("# 1", "SYM")]]
    assert read(text, tags="xpos") == [[("do", "VB"), ("n't", "RB")], [("# 1", "#")]]


def test_the_last_slash_parts_word_and_tag(read):
    assert read("#/# 1/2/CD\n\n1\\/2/CD //SYM\n") == [
        [("#", "#"), ("1/2", "CD")],
        [("1/2", "CD"), ("/", "SYM")],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a/DT\nthe/DT dog\n", "found 'dog'"),
        (row(1, "a", "DET") + "2\tdog\tNOUN\n", "9 more columns"),
        (row(1, "a", "DET") + row(3, "dog", "NOUN"), "expected word number 2"),
        (row(1, "a", "DET") + row(2, "dog", "_"), "UPOS tag"),
    ],
)
def test_a_malformed_line_is_named(read, text, message):
    with pytest.raises(wfst.FormatError, match=f"line 2: .*{message}"):
        read(text)
