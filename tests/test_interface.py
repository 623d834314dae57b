"""The public names, signatures, commands and flags are the ones that the reference lists."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("name", ["api.md", "flags.md"])
def test_the_interface_is_as_listed(name):
    made = runpy.run_path(str(ROOT / "docs" / "refresh.py"))["PAGES"][name]()
    assert made.splitlines() == (ROOT / "docs" / name).read_text("utf-8").splitlines(), (
        "A release's interface may only grow. If this change only adds, run `make reference`."
    )


def test_every_page_is_in_the_index_and_every_link_leads_somewhere():
    pages = sorted((ROOT / "docs").glob("*.md"))
    index = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in pages if f"(docs/{page.name})" not in index] == []
    for page in [ROOT / "README.md", *pages]:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
            found = page.parent / target if target else page
            assert found.exists(), (page.name, target)
            titles = re.findall(r"^#+ (.*)", found.read_text("utf-8"), re.M) if anchor else [""]
            anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
            assert anchor in anchors, (page.name, target, anchor)
