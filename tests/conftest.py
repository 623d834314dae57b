"""Fixtures that pick a kernel tier, a trellis kernel and the public data."""

from functools import partial
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from wfst.core import kernel as tiers
from wfst.inference import cascade_graph, search_graph

DATA = Path(__file__).parents[2] / "shared" / "data"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# A whole run of the tests repays compiling, and its tiers should not depend on what is cached.
tiers._COMPILING_STEPS = tiers._COMPILING_STEPS_PER_BYTE = 0


@pytest.fixture(params=["never", "always"], ids=["interpreted", "compiled"])
def tier(request, monkeypatch):
    monkeypatch.setenv("WFST_JIT", request.param)
    return request.param


@pytest.fixture(params=["sparse", "dense"])
def kernel(request, monkeypatch, tier):
    """Models made in the test use this kernel wherever it is possible, in both tiers."""
    monkeypatch.setattr(search_graph, "Engine", partial(search_graph.Engine, kernel=request.param))
    return request.param


@pytest.fixture(params=["whole", "lazy"])
def route(request, monkeypatch, tier):
    """Cascades in the test keep their whole product, or compose it afresh for each input."""
    if request.param == "lazy":
        monkeypatch.setattr(cascade_graph, "_MAX_STATIC_ARCS", -1)
    return request.param


@pytest.fixture
def data():
    def find(name):
        if not (DATA / name).exists():
            pytest.skip(f"the public data file ../shared/data/{name} is absent")
        return DATA / name

    return find
