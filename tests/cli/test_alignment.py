def test_alignment_prints_a_line_for_each_line(run):
    text = "das haus ||| the house\nbroken\ndas buch ||| the book\nein buch ||| a book\n"
    status, out, err = run("align --save a.wfst", text)
    assert (status, out) == (1, "0-0 1-1\n\n0-0 1-1\n0-0 1-1\n")
    assert "line 2" in err
    assert run("align --model a.wfst", "ein haus\ta house\n").out == "0-0 1-1\n"
