import math

import pytest

import wfst


def test_the_start_is_the_first_state_named_and_the_last_final_weight_wins(read):
    fst = read("b 1\n# a comment\n\na b x <eps> 0.5\nb 2\nc Infinity\n")
    assert (fst.start, fst.final_costs, fst.states) == ("b", {"b": 2}, ["b", "a", "c"])


@pytest.mark.parametrize("token", ["\u3000", "\u00a0", "#", "\u2028", "\x0c"])
def test_fields_part_at_spaces_and_tabs_only(read, token):
    assert read(f"0 1 {token}\t{token}\n1\n").decode([token]).output == [token]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("0 1 a", "3 fields"),
        ("0 1 a b c d", "6 fields"),
        ("0 1 a b nan", "expected a probability"),
        ("0 1 a b 0,5", "decimal point"),
        ("0 1 a b -0.5", "cannot be -0.5"),
        ("1 Infinity", "cannot be Infinity"),
        ("Title", "no arc has this state"),
        ("# weights: log", "probability or cost"),
        ("# weights: cost", "an earlier line"),
    ],
)
def test_a_malformed_line_is_quoted_with_its_number(read, line, message):
    with pytest.raises(wfst.FormatError, match=message) as caught:
        read(f"# weights: probability\n0 1 a b\n{line}\n")
    assert (caught.value.line, caught.value.file[-5:], line in str(caught.value)) == (
        3,
        "m.att",
        True,
    )


def test_an_acceptor_is_read_as_one_or_asked_about(read, tmp_path):
    assert read("0 1 a\n1 2 b\n2\n").decode("ab").output == ["a", "b"]
    weighted = "0 1 97 0.5\n1 2 98 1.5\n2\n"
    with pytest.raises(wfst.FormatError, match=r"line 1: 0.5 may be.*acceptor=True"):
        read(weighted)
    assert wfst.read(tmp_path / "m.att", acceptor=True).decode([97, 98]).cost == 2
    assert wfst.read(tmp_path / "m.att", acceptor=False).shortest_path().output == ["0.5", "1.5"]
    assert read("# arcs: acceptor\n0 1 a 2\n1 2 b\n2\n").score("ab") == -2


def test_external_tables_give_fstcompile_s_machine(data):
    folder = data("openfst/compile")
    tables = {"input_symbols": folder / "isyms.map", "output_symbols": folder / "osyms.map"}
    fst, compiled = wfst.read(folder / "fst.txt", **tables), wfst.read(folder / "fst.compiled")
    assert (fst.arcs(), fst.input_symbols) == (compiled.arcs(), compiled.input_symbols)


def test_a_table_names_numbers_and_its_own_epsilon(tmp_path):
    table = wfst.Symbols({"eps": 0, "a": 5, "b": 9})
    for text in ("0 1 5 0\n1 2 9 9\n2\n", "0 1 a eps\n1 2 b b\n2\n"):
        (tmp_path / "m.txt").write_text(text)
        fst = wfst.read(tmp_path / "m.txt", input_symbols=table, output_symbols=table)
        assert (fst.decode("ab").output, fst.input_symbols.label("b")) == (["b"], 9)
    with pytest.raises(wfst.FormatError, match="line 2: the symbol table lacks 'b'"):
        wfst.read(tmp_path / "m.txt", input_symbols=wfst.Symbols("a"))


def test_foma_text_starts_in_state_zero_and_may_have_a_space_as_a_symbol(read):
    fst = read("1\t2\t \t@0@\n0\t1\t0\tnew york\n2\n")
    assert fst.decode("0 ").output == ["new york"]


def test_hfst_text_has_escapes_and_weights(read):
    fst = read(
        "0\t1\t@_SPACE_@\ta@_COLON_@b\t0.50\n1\t2\t@_EPSILON_SYMBOL_@\tc\t0.00\n2\t1.00\n--\n"
    )
    assert (fst.decode(" ").output, fst.decode(" ").cost) == (["a:b", "c"], 1.5)


@pytest.mark.parametrize("dialect", ["foma", "hfst"])
def test_wildcards_match_only_symbols_outside_the_whole_alphabet(read, tmp_path, dialect):
    fst = read(
        "0\t0\t@_IDENTITY_SYMBOL_@\t@_IDENTITY_SYMBOL_@\n"
        "0\t1\ta\tb\n1\t0\t@_UNKNOWN_SYMBOL_@\t \n0\n"
    )
    wfst.write(fst, tmp_path / "out.att", dialect=dialect)
    for machine_ in (fst, wfst.read(tmp_path / "out.att")):
        assert "".join(machine_.decode("zaqé").output) == "zb é"
        assert machine_.score("b") == machine_.score("aa") == -math.inf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\t1\ta\t@_IDENTITY_SYMBOL_@\n1\n", "line 1: @_IDENTITY_SYMBOL_@ copies"),
        ("s\tt\ta\tb\nt\n--\ns\n", "line 4: a second machine"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(read, text, message):
    with pytest.raises(wfst.FormatError, match=message):
        read(text)


def test_hfst_text_starts_in_state_0_even_if_no_line_has_it(tmp_path):
    (tmp_path / "m.att").write_text("1\t2\ta\t@0@\n2\n")
    assert list(wfst.read(tmp_path / "m.att").paths()) == []


def test_a_table_may_be_a_dict(tmp_path):
    (tmp_path / "m.att").write_text("0 1 7 7\n1\n")
    assert wfst.read(tmp_path / "m.att", input_symbols={"a": 7}).decode("a").output == [7]
