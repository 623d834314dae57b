import pytest
import typer

import wfst
from wfst.cli.line_loop import TextHandler, answer_lines
from wfst.cli.options import PrintFormat
from wfst.formats.text import Line


def lines_of(texts):
    return (Line("in", number, text) for number, text in enumerate(texts, 1))


def shouting(calls):
    def answers(texts):
        calls.append(len(texts))
        if "bad" in texts:
            raise wfst.NoPathError("no path")
        return [text.upper() for text in texts]

    return TextHandler(answers, PrintFormat.TEXT)


def test_a_bad_line_is_isolated_in_few_batches(capsys):
    calls = []
    with pytest.raises(typer.Exit):
        answer_lines(lines_of(["a"] * 700 + ["bad"] + ["b"] * 323), shouting(calls), 2000)
    assert capsys.readouterr() == (
        "A\n" * 700 + "\n" + "B\n" * 323,
        "wfst: error: in, line 701: no path\n",
    )
    assert len(calls) < 25


def test_without_batches_a_line_is_answered_before_the_next_is_read(capsys):
    def typed():
        for line in lines_of("ab"):
            yield line
            assert capsys.readouterr().out == f"{line.text.upper()}\n"

    answer_lines(typed(), shouting([]), 1)


def test_the_lines_before_an_unreadable_spot_are_answered(capsys):
    def cut_short():
        yield from lines_of("ab")
        raise wfst.FormatError("cut short", "in")

    with pytest.raises(wfst.FormatError):
        answer_lines(cut_short(), shouting([]), 2000)
    assert capsys.readouterr().out == "A\nB\n"
