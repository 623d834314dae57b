"""Fixtures for the tests and for the examples in docstrings."""

import math

import pytest

import wfst


@pytest.fixture(autouse=True)
def _names_for_doctests(doctest_namespace):
    doctest_namespace.update(wfst=wfst, math=math)
