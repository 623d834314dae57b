from pathlib import Path


def test_a_classifier_is_trained_from_columns_or_from_files(run):
    Path("both").write_text("en\tthe cat\nde\tdie Katze\n")
    Path("en.txt").write_text("the cat\n")
    Path("de.txt").write_text("die Katze\n")
    for source in ("both", "en.txt de.txt --by-file"):
        assert run(f"classify train {source} --chars -o c.wfst").status == 0
        assert run("classify predict c.wfst", "that\n\ndiese\n").out == "en\n\nde\n"
    assert "--by-file" in run("classify train en.txt -o c.wfst").err
