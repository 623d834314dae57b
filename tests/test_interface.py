"""The public names, signatures, commands and flags are the ones that the reference lists."""

import re
import runpy
import subprocess
import sys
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


@pytest.mark.slow
def test_every_public_name_imports_by_itself():
    """Names are imported on first use, so none may rely on another having been used before."""
    script = (
        "import sys, wfst\n"
        "assert 'numpy' not in sys.modules\n"
        "for name in wfst.__all__:\n"
        "    for module in [m for m in sys.modules if m.split('.')[0] == 'wfst']:\n"
        "        del sys.modules[module]\n"
        "    getattr(__import__('wfst'), name)\n"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
