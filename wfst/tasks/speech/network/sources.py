"""Where a model is: in a folder, or on the Hugging Face hub. Nothing here uses the network."""

from __future__ import annotations

import errno
import os
import re
from pathlib import Path

from wfst.core.errors import FormatError

_HUB_NAME = re.compile(r"(hf://|https://huggingface\.co/)?((\w[\w.-]*)/\w[\w.-]*)/?", re.ASCII)
# The ends of the names of files. A model's name may have a dot too, as in parakeet-ctc-0.6b.
_FILE_SUFFIX = re.compile(
    r"\.(wfst|fst|att|hmm|arpa|slf|gz|txt|json|bin|safetensors|pt|onnx|nemo|wav|flac|mp3)$", re.I
)


def hub_name(model: str) -> str | None:
    """Return `owner/name` if `model` stands for a model on the hub, and not for a path.

    A mistyped path must not fetch a stranger's model, so `owner` may not be a folder here.
    """
    if (match := _HUB_NAME.fullmatch(model)) is None:
        return None
    prefix, name, owner = match.groups()
    is_path = os.path.lexists(owner) or model.endswith("/") or _FILE_SUFFIX.search(name)
    return name if prefix or not is_path else None


def find_model(model: str) -> str:
    """Return what to give to transformers: a name on the hub, or a folder that holds a model."""
    if (name := hub_name(model)) is not None:
        return name
    path = Path(model)
    if not (model and path.exists()):
        raise missing_model(model)
    if not path.is_dir():
        raise FormatError("this is a file; name the folder that holds config.json", model)
    if not (path / "config.json").is_file():
        inner = [*path.glob("*/config.json"), *path.glob("snapshots/*/config.json")]
        cure = f"try {max(inner).parent}" if inner else "name one that save_pretrained wrote"
        raise FormatError(f"the folder has no config.json, so it holds no model; {cure}", model)
    return os.fspath(path)


def missing_model(model: str) -> FileNotFoundError:
    """Return the error for a path that does not exist, with what may have been meant."""
    problem, path = os.strerror(errno.ENOENT), Path(model)
    if not _FILE_SUFFIX.search(model):
        import difflib

        folders = [each.parent.name for each in path.parent.glob("*/config.json")]
        if close := difflib.get_close_matches(path.name, folders, 1):
            problem += f"; did you mean {path.parent / close[0]}?"
        elif _HUB_NAME.fullmatch(model):
            problem += f"; for a model on the Hugging Face hub, write hf://{model.rstrip('/')}"
        elif len(path.parts) == 1:
            problem += "; a model on the Hugging Face hub is named as owner/name"
    return FileNotFoundError(errno.ENOENT, problem, model)
