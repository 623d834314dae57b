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


ANN = [[("Ann", "B-PER"), ("#", "O")], [("#1", "O")]]


@pytest.mark.parametrize(
    "text",
    [
        "Ann\tB-PER\n#\tO\n\t\n#1\tO",
        "Token Label\nAnn B-PER\n# O\n\n\n# newdoc\n#1  O \n",
        "-DOCSTART- -X- -X- O\n\nAnn NNP B-NP B-PER\n# SYM O O\n\n#1 CD B-NP O\n",
        "# text = Ann #\n1\tAnn\tB-PER\t-\tme\n2\t#\tO\t-\t-\n#\turl\n1\t#1\tO\t-\t-\n",
        "# text = a\tb\ntokens\tner_tags\nAnn\tB-PER\n#\tO\n\n#1\tO\n",
        "0 Ann B-PER\n1 # O\n\n0 #1 O\n",
        "# a comment\nAnn/B-PER #/O\n#1/O\n",
    ],
)
def test_columns_are_told_from_the_content(read, text):
    assert read(text) == ANN


def test_forms_with_spaces_and_slashes_are_words(read):
    assert read("New York\tN\n1/2\tCD\nand/or\tCC\n") == [
        [("New York", "N"), ("1/2", "CD"), ("and/or", "CC")]
    ]
    assert read("the NP/N\ndog N\n") == [[("the", "NP/N"), ("dog", "N")]]


def test_columns_can_be_named_and_tags_left_open(read):
    text = "N|V bark x\n_ dogs y\n"
    found = read(text, word_column=2, tag_column=1, feature_columns=[3], partial=True)
    assert found == [[(("bark", "x"), {"N", "V"}), (("dogs", "y"), None)]]
    assert read(row(1, "do", "AUX", "VB"), feature_columns=[5]) == [[(("do", "VB"), "AUX")]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dogs NNS dog\nran VBD run\n", "line 1: the tags may be in column 2 or 3"),
        ("1 Ann B-PER O\n2 Rom B-ORG B-LOC\n", "line 1: the tags may be in column 3 or 4"),
        ("EU NNP B-NP ORG\nran VBD B-VP O\n", "line 1: the tags may be in column 3 or 4"),
        ("EU B-ORG O\nran O O\n", "line 1: the tags may be in column 2 or 3"),
        (
            "0 a O\n0 b O\n0 c B-X\n1 d O\n1 e O\n",
            "line 1: the first column seems to number sentences",
        ),
        ("B-PER Ann\nO ran\n", "line 1: column 1 looks like tags"),
        ("a D\nNew York N\nb D\n", "line 2: expected 2 columns"),
        ("a D\n\n# odd\nb D\n", "line 3: this may be a comment or a token"),
        ("1 a D\n3 b D\n", "line 2: the first column numbers the tokens"),
        ("just\nwords\n", "line 1: expected a word and its tag"),
    ],
)
def test_a_guess_that_is_not_safe_shows_the_line(read, text, message):
    with pytest.raises(wfst.FormatError, match=f"{message}.*The line is"):
        read(text)
