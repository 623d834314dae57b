"""Rewrite rules whose parts lack symbol tables, and rules that could never fire."""

import pytest

import wfst


def bare(fst):
    """The machine as Pynini would store it: code points, and no tables."""
    return fst.with_symbols(None, None)


@pytest.mark.parametrize("stripped", range(1, 16))
def test_a_rule_fires_whichever_of_its_parts_have_no_tables(stripped):
    parts = wfst.cross("a", "b"), wfst.BOS + "c", wfst.acceptor("d"), wfst.union(*"abcd")
    change, left, right, alphabet = (
        bare(part) if stripped >> i & 1 else part for i, part in enumerate(parts)
    )
    rule = wfst.rewrite_rule(change, left=left, right=right, alphabet=alphabet)
    assert ("cadcad" @ rule @ "cbdcad").num_states > 0
    assert len(list(("cadcad" @ rule).paths())) == 1


def test_a_bare_label_is_never_taken_for_any_other_symbol():
    numbers = bare(wfst.acceptor([97, 98, 99, 6]))
    assert (numbers @ wfst.rewrite_rule(wfst.cross([97], [5]))).shortest_path().output == [
        5, 98, 99, 6,
    ]  # fmt: skip
    rule = wfst.rewrite_rule(wfst.cross("a", "b"))
    assert "".join((bare(wfst.acceptor("abcd")) @ rule).shortest_path().output) == "bbcd"


def test_rules_that_could_never_fire_say_so():
    with pytest.raises(wfst.InputError, match="give alphabet="):
        wfst.rewrite_rule(bare(wfst.cross([1], [2])))
    with pytest.warns(wfst.WfstWarning, match=r"wfst\.BOS"):
        wfst.rewrite_rule(wfst.cross("a", "b"), left="[BOS]")
