"""Errors keep their place and their options as data, and never alter a user's text."""

import copy
import pickle

import pytest

import wfst
from wfst.core.errors import at_item, locate, message_of, problem_of, warn, with_cycle_reversed
from wfst.core.messages import Message, Option, listing

USERS_TEXTS = ["max_arcs=", "a max_arcs=3 b", "{}", "{0} {x!r} }{", "sequences[2]: x", "%s \\1"]


def as_flag(option):
    return "--" + option.name.replace("_", "-")


def test_a_new_error_has_a_problem_and_no_place():
    error = wfst.InputError("it is wrong")
    assert (str(error), error.problem, error.options) == ("it is wrong", "it is wrong", [])
    assert {error.argument, error.index, error.token, error.file, error.line} == {None}


@pytest.mark.parametrize(
    ("place", "prefix"),
    [
        ({}, ""),
        ({"index": 0}, "sequences[0]: "),
        ({"index": 3, "argument": "pairs"}, "pairs[3]: "),
        ({"index": 3, "argument": "sentences", "token": 0}, "sentences[3][0]: "),
        ({"file": "a.txt"}, "a.txt: "),
        ({"file": "a.txt", "line": 12}, "a.txt, line 12: "),
        ({"index": 3, "file": "a.txt", "line": 12}, "a.txt, line 12: "),
    ],
)
def test_locating_sets_fields_and_leaves_the_problem_alone(place, prefix):
    error = wfst.InputError("it is wrong")
    assert locate(error, **place) is error
    assert {field: getattr(error, field) for field in place} == place
    assert str(error) == message_of(error) == error.args[0] == prefix + "it is wrong"
    assert error.problem == problem_of(error) == "it is wrong"


def test_a_later_place_replaces_an_earlier_one_and_keeps_the_argument():
    error = locate(wfst.InputError("it is wrong"), index=1, argument="pairs", token=2)
    assert str(locate(error, index=101)) == "pairs[101][2]: it is wrong"


def test_at_item_locates_only_the_librarys_errors():
    with pytest.raises(wfst.LimitError, match=r"^pairs\[4\]: too large$"), at_item(4, "pairs"):
        raise wfst.LimitError("too large")
    with pytest.raises(ValueError, match=r"^not ours$"), at_item(4):
        raise ValueError("not ours")


def test_a_format_error_takes_its_file_and_line():
    error = wfst.FormatError("no weight", "a.att", 7)
    assert (error.problem, error.file, error.line) == ("no weight", "a.att", 7)
    assert str(error) == "a.att, line 7: no weight"


def test_a_divergence_shows_its_cycle_in_either_direction():
    error = wfst.DivergenceError(Message("{cycle} diverges; set ", Option("beam")), "abc")
    assert str(error) == "a -> b -> c -> a diverges; set beam="
    assert message_of(with_cycle_reversed(error)).worded(as_flag) == (
        "a -> c -> b -> a diverges; set --beam"
    )


def test_a_message_keeps_its_options_when_it_is_wrapped_and_located():
    cure = Message("raise ", Option("max_arcs"), " or use ", Option("epsilons", "keep"))
    inner = wfst.LimitError(Message(cure, "; see ", Option("max_arcs")))
    error = locate(wfst.LimitError(Message("too large: ", problem_of(inner))), index=2)
    assert error.options == ["max_arcs", "epsilons"]
    assert str(error) == (
        'sequences[2]: too large: raise max_arcs= or use epsilons="keep"; see max_arcs='
    )
    assert message_of(error).worded(as_flag) == (
        "sequences[2]: too large: raise --max-arcs or use --epsilons; see --max-arcs"
    )


def test_a_warning_keeps_its_options_and_points_at_the_caller():
    with pytest.warns(wfst.WfstWarning, match="widen beam=") as caught:
        warn(Message("widen ", Option("beam")))
    assert caught[0].message.args[0].options == [Option("beam")]
    assert caught[0].filename == __file__


def test_a_listing_counts_what_it_leaves_out():
    assert listing("abc", most=3) == "a, b, c"
    assert listing("abcde", most=3) == "a, b, c, ... (2 more)"


@pytest.mark.parametrize("text", USERS_TEXTS)
def test_a_users_text_is_never_taken_for_an_option_or_a_template(text):
    error = locate(wfst.InputError(Message(text, "; set ", Option("beam"))), file=text, line=1)
    assert error.options == ["beam"]
    assert message_of(error).worded(as_flag) == f"{text}, line 1: {text}; set --beam"


@pytest.mark.parametrize("text", [*USERS_TEXTS, "{cycle}"])
def test_symbols_and_states_are_quoted_as_the_user_wrote_them(text):
    with pytest.raises(wfst.UnknownSymbolError) as unknown:
        wfst.acceptor(["a"]).decode_batch([["a"], [text]])
    assert (unknown.value.index, unknown.value.symbol) == (1, text)
    assert "max_arcs" not in unknown.value.options
    assert repr(text) in message_of(unknown.value).worded(as_flag)

    arcs = [(text, text, "a", "a", 2)]
    loop = wfst.Fst.from_arcs(arcs, start=text, finals=[text], weights="probability")
    with pytest.raises(wfst.DivergenceError) as divergent:
        loop.path_sum()
    assert f"{text} -> {text}" in message_of(divergent.value).worded(as_flag)


@pytest.mark.parametrize(
    "make",
    [
        wfst.WfstError,
        wfst.InputError,
        wfst.LimitError,
        lambda problem: wfst.FormatError(problem, "a.att", 7),
        lambda problem: wfst.NoPathError(problem, 3, ["a", "b"]),
        lambda problem: wfst.UnknownSymbolError(problem, "z", 3),
        lambda problem: wfst.DivergenceError(problem, ["s", "t"]),
    ],
)
@pytest.mark.parametrize(
    "place", [{}, {"index": 3, "argument": "pairs", "token": 1}, {"file": "b.txt", "line": 2}]
)
def test_an_error_survives_pickling_and_copying_with_its_fields(make, place):
    error = locate(make(Message("{cycle} is wrong; set ", Option("beam", 5))), **place)
    for twin in pickle.loads(pickle.dumps(error)), copy.copy(error), copy.deepcopy(error):
        assert (type(twin), vars(twin), str(twin)) == (type(error), vars(error), str(error))
        assert twin.problem.options == [Option("beam", 5)]
