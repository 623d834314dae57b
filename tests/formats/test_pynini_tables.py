"""`read_string_map(dialect="pynini")` reads what Pynini's `string_file` reads."""

import math
import random
from importlib.util import find_spec
from pathlib import Path

import pytest

import wfst

pynini = pytest.importorskip("pynini")


def theirs(path):
    fst = pynini.string_file(str(path), input_token_type="utf8", output_token_type="utf8")
    names = {label: f"[{name}]" for label, name in pynini.generated_symbols()}
    names |= {0xF8FE: "[BOS]", 0xF8FF: "[EOS]"}
    paths, entries = fst.paths(), {}
    while not paths.done():
        sides = paths.ilabels(), paths.olabels()
        key = tuple(tuple(names.get(n) or chr(n) for n in side if n) for side in sides)
        entries[key] = float(paths.weight())
        paths.next()
    return entries


def ours(path):
    paths = wfst.read_string_map(path, dialect="pynini").paths()
    return {(tuple(path.input), tuple(path.output)): path.cost for path in paths}


def test_random_tables_are_read_or_refused_as_by_pynini(tmp_path):
    pieces = [*'ab  \t\t\n\n##\\\\n1\r"\ufeff\xa0é', "e\u0301", "\\[", "\\]", "[", "]", "\t0.5"]
    pieces += [
        "[97]",
        "[0x62]",
        "[0141]",
        "[0]",
        "[tag]",
        "[a tag]",
        "[é]",
        "\ufa39",
        "\u5840",
        "[BOS]",
        "\t0x1",
    ]
    rng, path, num_read = random.Random(0), tmp_path / "table.tsv", 0
    for _ in range(800):
        path.write_bytes("".join(rng.choices(pieces, k=rng.randrange(9))).encode())
        try:
            expected = theirs(path)
        except pynini.FstIOError:
            with pytest.raises(wfst.FormatError, match="line"):
                ours(path)
        else:
            assert ours(path) == pytest.approx(expected), path.read_bytes()
            num_read += 1
    assert num_read > 400


@pytest.mark.slow
@pytest.mark.parametrize("package", ["nemo_text_processing", "tn", "itn"])
def test_real_tables_are_read_as_by_pynini(package):
    if (spec := find_spec(package)) is None:
        pytest.skip(f"{package} is not installed")
    for path in sorted(Path(spec.origin).parent.rglob("*.tsv")):
        try:
            expected = theirs(path)
        except pynini.FstIOError:
            with pytest.raises(wfst.FormatError):
                ours(path)
        else:
            assert ours(path) == pytest.approx(expected), path


def test_words_and_probabilities(tmp_path):
    path = tmp_path / "lexicon.tsv"
    path.write_text("C\\#\tS IY sharp\t0.25 # a note\non\tAA N\n")
    fst = wfst.read_string_map(path, outputs="words", weights="probability", dialect="pynini")
    assert fst.decode("C#").output == ["S", "IY", "sharp"]
    assert [fst.decode(word).cost for word in ("C#", "on")] == pytest.approx([math.log(4), 0])
