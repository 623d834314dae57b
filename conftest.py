"""The surroundings of the examples in docstrings and docs."""

import math
import shutil

import pytest

import wfst


@pytest.fixture(autouse=True)
def _doctest_surroundings(request, doctest_namespace):
    """Examples know `wfst` and `math`, and run in a scratch folder that has the grammars."""
    if isinstance(request.node, pytest.DoctestItem):
        doctest_namespace.update(wfst=wfst, math=math)
        folder = request.getfixturevalue("tmp_path")
        shutil.copytree(request.config.rootpath / "grammars", folder / "grammars")
        request.getfixturevalue("monkeypatch").chdir(folder)
