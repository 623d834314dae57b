"""The readers of tables, corpora and lists say what they assume, and refuse junk options."""

import pytest

import wfst
from wfst.formats.corpora import lists


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "file").write_text(text, encoding="utf-8")
        return tmp_path / "file"

    return save


def read_labelled(path):
    return lists.read_labelled(path, None)


@pytest.mark.parametrize(
    ("reader", "text", "message"),
    [
        (wfst.read_symbols, "the 0\nof 1\n", "'the' has label 0"),
        (wfst.read_symbols, "<unk> 0\nof 1\n", "'<unk>' has label 0"),
        (wfst.read_string_map, "a\tx\t0.2\na\ty\t0.8\nb\tx\t0.5\nb\tz\t0.5\n", "read as costs"),
        (wfst.read_string_map, "a\tx\t0.2\nb\ty\t0.3\nc\tz\t0.5\n", "read as costs"),
        (wfst.read_string_map, "# weights: probabilities\na\tx\t0.2\n", "line 1: .*as costs"),
        (wfst.read_string_map, "# weights: cost\n# weights: probability\na\tx\t1\n", "line 2"),
        (wfst.read_string_map, "input\toutput\na\tx\n", "the heading is read as an entry"),
        (wfst.read_string_map, "a\tx\nb y\nc\tz\n", "line 2: 'b y' has no tab"),
        (wfst.read_string_map, "a\tx\n#note\nc\tz\n", "line 2: '#note' has no tab"),
        (wfst.read_tagged, "time flies\tN V\nfruit falls\tN V\n", "one word and one tag"),
        (wfst.read_tagged, "time/N/O flies/V/O by/P/O\n", "its last slash only"),
        (wfst.read, "\\init\nA 1\n\\transition\nA A 1 -1\n\\emission\nA x 1\n", "line 4: .*log10"),
        (read_labelled, "".join(f"{i}\tspam\tbuy {i}\n" for i in range(20)), "class of its own"),
    ],
)
def test_a_doubtful_guess_is_warned_of(reader, text, message, saved):
    with pytest.warns(wfst.WfstWarning, match=message) as heard:
        reader(saved(text))
    assert len(heard) == 1


@pytest.mark.parametrize("name", ["<eps>", "<epsilon>", "eps", "-", "ε", "<blk>", "NULL", "@0@"])
def test_the_usual_names_of_label_0_give_no_warning(name, saved):
    assert list(wfst.read_symbols(saved(f"{name} 0\na 1\n"))) == ["a"]


def test_the_option_settles_the_weights_of_a_string_map(saved):
    path = saved("a\tx\t0.2\nb\ty\t0.3\nc\tz\t0.5\n")
    assert wfst.read_string_map(path, weights="cost").decode("a").cost == pytest.approx(0.2)


def test_a_first_column_that_is_named_as_the_words_numbers_nothing(saved):
    path = saved("0 H\n1 C\n0 H\n1 H\n")
    assert wfst.read_tagged(path, word_column=1) == [
        [("0", "H"), ("1", "C"), ("0", "H"), ("1", "H")]
    ]


def test_feature_columns_may_be_an_iterator(saved):
    tagged = wfst.read_tagged(saved("time x N\n"), feature_columns=iter([2]))
    assert tagged == [[(("time", "x"), "N")]]


def test_a_decimal_comma_is_not_read_as_thousands(saved):
    with pytest.raises(wfst.FormatError, match="decimal point"):
        lists.read_counts(saved("the\t0,125\nof\t0,250\n"), None)


def test_pairs_whose_heading_puts_the_right_spelling_first_are_refused(saved):
    with pytest.raises(wfst.FormatError, match="wrong way round"):
        lists.read_pairs(saved("correct\twrong\nthe\tteh\n"), None)


@pytest.mark.parametrize("name", ["m.fst", "m.wfst", "m.arpa"])
@pytest.mark.parametrize(("option", "value"), [("acceptor", False), ("dialect", "foma")])
def test_options_for_att_text_are_not_ignored_in_silence(name, option, value, tmp_path):
    wfst.write(wfst.NGram.train(["ab"], smoothing="witten-bell"), tmp_path / name)
    with pytest.warns(wfst.WfstWarning, match=f"not AT&T text, so {option}= is ignored"):
        wfst.read(tmp_path / name, **{option: value})


def test_other_unused_options_are_warned_of(saved, tmp_path):
    with pytest.warns(wfst.WfstWarning, match="tags= is ignored"):
        wfst.read_tagged(saved("time/N\n"), tags="xpos")
    with pytest.warns(wfst.WfstWarning, match="arc_type= is ignored"):
        wfst.write(wfst.Symbols("ab"), tmp_path / "m.syms", arc_type="log")


def write_table(path, **options):
    wfst.write(wfst.Symbols("ab"), path, **options)


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (wfst.read, "acceptor dialect input_symbols output_symbols encoding"),
        (wfst.read_symbols, "encoding"),
        (wfst.read_string_map, "inputs outputs weights encoding"),
        (wfst.read_tagged, "tags layout word_column tag_column feature_columns partial encoding"),
        (wfst.Corpus, "chars encoding"),
        (write_table, "arc_type dialect"),
    ],
)
def test_junk_in_an_option_is_refused_by_name(function, options, saved):
    for option in options.split():
        for junk in [2.5, object(), *([] if option.endswith("symbols") else ["no"])]:
            with pytest.raises(wfst.InputError, match=option):
                function(saved("a 1\n"), **{option: junk})


def test_a_long_line_in_a_later_shard_has_its_number_in_the_file(saved, monkeypatch):
    monkeypatch.setenv("WFST_MAX_LINE", "100")
    corpus = wfst.Corpus(saved("time flies\n" * 30_000 + "x" * 200 + "\n"))
    with pytest.raises(wfst.LimitError, match="line 30001:") as caught:
        list(corpus)
    assert caught.value.line == 30_001
