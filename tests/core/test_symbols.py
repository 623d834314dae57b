import pytest

import wfst


def test_a_mapping_may_be_sparse_unordered_and_list_epsilon():
    table = wfst.Symbols({"b": 90, "<epsilon>": 0, "a": 4})
    assert (list(table), table.label("b"), table.name(4), table.name(0)) == (
        ["a", "b"],
        90,
        "a",
        None,
    )
    with pytest.raises(wfst.UnknownSymbolError):
        table.name(5)


def test_tables_are_equal_if_names_and_labels_are():
    assert wfst.Symbols("ab") == wfst.Symbols({"b": 2, "a": 1}) != wfst.Symbols("ba")
    assert hash(wfst.Symbols([7])) == hash(wfst.Symbols(["7"]))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("aa", "listed twice"),
        ([7, "7"], "listed twice"),
        ({"a": 1, "b": 1}, "share label 1"),
        ({"a": -1}, "whole number"),
        ({"a": 2**31}, "over the limit"),
        (["<eps>"], "stands for epsilon"),
        ([1.5], "str or an int"),
        (3, "give a list"),
    ],
)
def test_bad_tables_are_refused(names, message):
    with pytest.raises(wfst.InputError, match=message):
        wfst.Symbols(names)
