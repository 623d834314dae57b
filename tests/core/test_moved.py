"""What a release pickled still loads, and gives the answers that it gave there."""

import json
import pickle
from importlib import import_module
from pathlib import Path

import pytest

from tests.formats import pickles
from wfst.core import moved

PICKLES = sorted((Path(pickles.__file__).parent / "pickled").glob("*/*.pickle"))


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_pickle_of_a_release_gives_its_answer(path):
    expected = json.loads(path.with_name("answers.json").read_text())[path.stem]
    loaded = pickle.loads(path.read_bytes())
    assert pickles.answer(path.stem, loaded) == expected
    assert pickles.answer(path.stem, pickle.loads(pickle.dumps(loaded))) == expected


def test_every_object_has_a_pickle():
    assert {path.stem for path in PICKLES} == pickles.OBJECTS.keys()


def test_every_old_name_leads_somewhere():
    for module, names in moved._MOVED.items():
        assert all(callable(getattr(import_module(f"wfst.{module}"), name)) for name in names)


def test_a_pickle_of_anything_else_says_how_to_convert_it():
    with pytest.raises(ModuleNotFoundError, match=r"save the model with wfst\.write"):
        pickle.loads(b"cwfst.machines.lowered\nLowered\n.")
