"""`apply` and `apply_batch`: text in, text out."""

import pickle
import random
import unicodedata

import pytest

import wfst
from grammars.number_names import number_names


def bare(pairs):
    """Return the machine without symbol tables that maps each list of labels to another."""
    arcs, finals = [], []
    for i, (read, written) in enumerate(pairs):
        steps = [(label, 0) for label in read] + [(0, label) for label in written]
        states = [0, *range(100 * i + 1, 100 * i + 1 + len(steps))]
        arcs += [(*states[k : k + 2], *step) for k, step in enumerate(steps)]
        finals.append(states[-1])
    lines = [" ".join(map(str, arc)) for arc in arcs] + list(map(str, finals))
    return "\n".join(lines) + "\n"


@pytest.fixture
def bare_machine(tmp_path):
    def read(*pairs):
        (tmp_path / "m.att").write_text(bare(pairs))
        machine = wfst.read(tmp_path / "m.att")
        assert machine.input_symbols is None
        return machine

    return read


@pytest.fixture
def from_pynini(tmp_path):
    pytest.importorskip("pynini")

    def read(machine):
        machine.write(str(tmp_path / "m.fst"))
        return wfst.read(tmp_path / "m.fst")

    return read


def both_ways(model, texts, **options):
    """Return the outputs of a batch, once they are seen to be those of single calls."""

    def one(text):
        try:
            return model.apply(text, **options)
        except wfst.NoPathError:
            return None

    outputs = model.apply_batch(texts, **options)
    assert outputs == list(map(one, texts))
    return outputs


def test_characters_in_and_words_out_and_back(tier):
    names = number_names()
    assert both_ways(names, ["712", "07", "x", ""]) == ["seven hundred twelve", None, None, None]
    assert both_ways(names.invert(), [" seven  hundred twelve", "seven up"]) == ["712", None]


def test_a_byte_machine_agrees_with_pynini(from_pynini, tier):
    import pynini
    from pynini.lib import utf8

    change = pynini.string_map([("é", "e\u20ac"), ("中", "中文"), (r"\[", "(")])
    rule = pynini.cdrewrite(change, "", pynini.union("a", "[EOS]"), utf8.VALID_UTF8_CHAR.star)
    rng = random.Random(0)
    texts = ["".join(rng.choices("aé中[]\\ 1😀", k=rng.randrange(8))) for _ in range(40)]
    expected = [pynini.shortestpath(pynini.escape(text) @ rule).string() for text in texts]
    assert both_ways(from_pynini(rule), texts) == expected


def test_code_points_are_told_from_bytes(from_pynini):
    import pynini

    for text in "café", "λόγος", "中文":
        for token_type in "byte", "utf8":
            assert from_pynini(pynini.accep(text, token_type=token_type)).apply(text) == text


def test_a_byte_table_names_bytes(from_pynini):
    import pynini

    table = pynini.SymbolTable()
    table.add_symbol("<epsilon>", 0)
    for byte in range(1, 256):
        name = chr(byte) if 32 < byte < 127 else "<SPACE>" if byte == 32 else f"<0x{byte:02x}>"
        table.add_symbol(name, byte)
    machine = pynini.cross("a é", "ü b").set_input_symbols(table).set_output_symbols(table)
    assert both_ways(from_pynini(machine), ["a é", "a"]) == ["ü b", None]


def test_generated_labels_are_written_in_brackets(bare_machine):
    assert bare_machine((b"a", [*"é".encode(), 0xF0000, 0xF8FF])).apply("a") == "é[983040][EOS]"


def test_numbered_labels_are_words(bare_machine):
    assert bare_machine(([1, 2], [3, 12])).apply("1 2") == "3 12"


def test_output_that_is_not_utf8_is_escaped_with_a_warning(bare_machine):
    machine = bare_machine((b"a", b"x\xc3"), (b"b", "é".encode()))
    with pytest.warns(wfst.WfstWarning, match=r"texts\[1\].*not valid UTF-8.*0xc3"):
        assert machine.apply_batch(["b", "a"]) == ["é", r"x\xc3"]
    assert machine.apply("a", tokens="chars") == "xÃ"


def test_the_longest_symbol_is_matched_and_flags_are_no_text():
    analyses = [
        ("cats", [*"cat", "+N", "+Pl"]),
        ("catz", [*"cat", "+N", "+P", "l"]),
        ("dog", [*"dog", "@P.x.y@", "+N"]),
    ]
    analyser = wfst.string_map(analyses)
    assert both_ways(analyser, ["cats", "dog"]) == ["cat+N+Pl", "dog+N"]
    assert both_ways(analyser.invert(), ["cat+N+Pl", "dog@P.x.y@+N"]) == ["cats", None]


def test_a_rule_copies_what_it_does_not_name(tier):
    rule = wfst.rewrite_rule(wfst.cross("a", "bb"))
    assert both_ways(rule, ["né a <rho>中", "", "xa"]) == ["né bb <rho>中", "", "xbb"]
    words = wfst.rewrite_rule(wfst.cross(["colour"], ["color"]))
    assert both_ways(words, ["a colour chart"]) == ["a color chart"]


@pytest.mark.parametrize("max_static_arcs", [0, 200_000])
def test_a_cascade_reads_as_its_first_stage_and_writes_as_its_last(monkeypatch, max_static_arcs):
    monkeypatch.setattr("wfst.inference.cascade_graph._MAX_STATIC_ARCS", max_static_arcs)
    commas = wfst.rewrite_rule(wfst.cross(",", ""))
    dozen = wfst.rewrite_rule(wfst.cross(["twelve"], ["a", "dozen"]))
    cascade = wfst.Cascade(commas, number_names(), dozen)
    assert both_ways(cascade, ["1,012", "1x", "01"]) == ["one thousand a dozen", None, None]
    rules = wfst.Cascade(commas, wfst.rewrite_rule(wfst.cross("a", "b")))
    assert both_ways(rules, ["é,a x"]) == ["éb x"]


def test_an_hmm_reads_and_writes_words():
    emissions = {"N": {"time": 0.9, "flies": 0.1}, "V": {"time": 0.1, "flies": 0.9}}
    tagger = wfst.Hmm({"N": 1}, {"N": {"V": 1}, "V": {"N": 1}}, emissions)
    assert both_ways(tagger, ["time flies", "time passes"]) == ["N V", None]


def test_tokens_overrides_the_default():
    letters = wfst.string_map({"ab": "cd"})
    assert letters.apply("a b", tokens="words") == "c d"
    assert letters.apply("ab", tokens=(None, "words")) == "c d"
    with pytest.raises(wfst.InputError, match="tokens"):
        letters.apply("ab", tokens="letters")


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_accents_match_in_either_form(bare_machine, form):
    word = unicodedata.normalize(form, "été")
    texts = [unicodedata.normalize(each, "été") for each in ("NFC", "NFD")]
    for machine in wfst.cross(word, "x"), bare_machine((word.encode(), b"x")):
        assert both_ways(machine, texts) == ["x", "x"]


@pytest.mark.parametrize(
    ("text", "position", "quoted"),
    [
        ("中文x", 3, "'x' at position 3, after '中文'"),
        ("中斈", 2, "'斈' at position 2, after '中'.\n.*with: 文"),  # The two differ in one byte.
        ("中文", 3, "ends too soon"),
    ],
)
def test_no_path_is_placed_in_characters(bare_machine, text, position, quoted):
    with pytest.raises(wfst.NoPathError, match=quoted) as caught:
        bare_machine(("中文!".encode(), b"a")).apply(text)
    assert caught.value.position == position


def test_no_path_quotes_the_whole_word():
    with pytest.raises(wfst.NoPathError, match="'up' at position 8, after 'seven  '"):
        number_names().invert().apply("seven  up")


def test_what_is_not_text_is_refused():
    machine = wfst.acceptor("a")
    with pytest.raises(wfst.InputError, match="give a str"):
        machine.apply(["a"])
    with pytest.raises(wfst.InputError, match=r"texts\[1\]"):
        machine.apply_batch(["a", None])
    with pytest.raises(wfst.InputError, match="give a list"):
        machine.apply_batch("a")
    assert machine.apply_batch([]) == []


def test_a_model_pickles_after_use():
    machine = wfst.cross("a", "b")
    assert machine.apply("a") == pickle.loads(pickle.dumps(machine)).apply("a") == "b"


@pytest.mark.parametrize("seed", range(12))
def test_the_look_ahead_finds_the_path_that_decode_does(seed, tier, monkeypatch):
    """With null cycles, ties, negative costs, labels that share a bit, and strings it gives up."""
    monkeypatch.setattr("wfst.search.sparse.strings._MAX_TOKENS", 1 << 21 if seed % 3 else 12)
    rng, letters = random.Random(seed), ["a", "b", chr(ord("a") + 255)]
    arcs = []
    for _ in range(30):
        read = rng.choice([None, None, *letters])
        cost = rng.randrange(0 if read is None else -1, 3)
        arcs.append((rng.randrange(9), rng.randrange(9), read, rng.choice([None, *"xyz"]), cost))
    machine = wfst.Fst.from_arcs(arcs, start=arcs[0][0], finals={arcs[1][1]: 1}, weights="cost")
    texts = ["".join(rng.choices(letters, k=rng.randrange(6))) for _ in range(20)]
    paths = machine.decode_batch(texts, skip_impossible=True)
    assert both_ways(machine, texts) == [path and "".join(path.output) for path in paths]


def test_long_texts_and_large_batches_outgrow_the_first_buffers():
    doubler = wfst.string_map({"a": "aa", "b": ""}).closure()
    texts = ["ab" * 2000, "c", *["", "ba"] * 1500]
    assert doubler.apply(texts[0]) == "a" * 4000
    assert doubler.apply_batch(texts, workers=2) == ["a" * 4000, None, *["", "aa"] * 1500]


@pytest.mark.parametrize("extra", ["", "\t\n", "\x01", "\x1f\x7f"])
def test_a_few_control_characters_leave_a_rule_text(from_pynini, extra):
    machine = from_pynini(rule_over([*map(chr, range(32, 127)), *"один", *extra]))
    assert both_ways(machine, ["a 1", "49"]) == ["a один", "49"]


def rule_over(characters):
    import pynini

    with pynini.default_token_type("utf8"):
        sigma = pynini.string_map(list(map(pynini.escape, characters))).star.optimize()
        return pynini.cdrewrite(pynini.cross("1", "один"), "", "", sigma)


def test_labels_that_may_be_numbers_are_text_with_a_warning(from_pynini, bare_machine):
    wide = from_pynini(rule_over(map(chr, range(1, 0x500))))
    for machine, text, output in (
        (wide, "49 1", "49 один"),
        (bare_machine((b"1", b"a\x1fb")), "1", "a\x1fb"),
    ):
        with pytest.warns(wfst.WfstWarning, match="taken for text.*tokens=.words"):
            assert machine.apply(text) == output
        assert machine.apply(text, tokens="chars") == output
    assert wide.apply("49", tokens="words") == "1086 1076 1080 1085"
    assert both_ways(bare_machine((b"\t", b" "), (b"\n", b" ")), ["\t", "9"]) == [" ", None]


@pytest.mark.parametrize("token_type", ["byte", "utf8"])
@pytest.mark.parametrize("letters", [["£", "é"], ["°", "ä", "ß"], ["ß²", "ä"], ["a½", "ñ"]])
def test_latin_1_is_told_from_bytes_by_its_order(from_pynini, letters, token_type):
    import pynini

    names = ["x" * (i + 1) + ";" for i in range(len(letters))]
    with pynini.default_token_type(token_type):
        table = pynini.string_map(zip(letters, names, strict=True))
    for machine in map(from_pynini, (table, table.star)):
        assert both_ways(machine, letters) == names
        assert both_ways(machine.invert(), names) == letters


def test_no_path_names_chars_where_bytes_may_be_code_points(bare_machine):
    machine = bare_machine(("ß²".encode("latin-1"), b"x"))
    with pytest.raises(wfst.NoPathError, match=r"pass tokens=.chars"):
        machine.apply("ß²")
    assert machine.apply("ß²", tokens="chars") == "x"


@pytest.mark.parametrize("spell", [str.encode, lambda text: map(ord, text)])
def test_generated_labels_are_read_in_brackets(bare_machine, spell):
    machine = bare_machine(([*spell("кот"), 0xF0000, *b"!"], b"a"), (b"[7]", b"b"))
    assert both_ways(machine, ["кот[983040]!", "[7]", "кот[983041]!"]) == ["a", "b", None]
    assert machine.lookup("кот[983040]!") == [("a", 0)]
    with pytest.raises(wfst.NoPathError, match=r"with: \[983040\]"):
        machine.apply("кот")
    with pytest.raises(wfst.NoPathError, match=r"'\?' at position 12"):
        machine.apply("кот[983040]?")


@pytest.mark.parametrize("name", ["pl", "[pl]"])
def test_generated_labels_are_read_by_name(bare_machine, name):
    table = wfst.Symbols({"p": 112, "l": 108, "<0xc3>": 0xC3, "<0xa9>": 0xA9, name: 0xF0000})
    machine = bare_machine(([*"plé".encode(), 0xF0000], b"a")).with_symbols(table, None)
    assert both_ways(machine, ["plé[pl]", "plé[983040]", "plépl"]) == ["a", "a", None]
