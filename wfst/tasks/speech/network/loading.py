"""Loads a CTC model with transformers, quietly, and says in plain words why one cannot be used."""

from __future__ import annotations

import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any, NamedTuple

from wfst.core.errors import FormatError, InputError, WfstError
from wfst.core.messages import Message, Option, listing
from wfst.core.options import bad_option
from wfst.tasks.speech.ctc.token_marks import is_special
from wfst.tasks.speech.ctc.tokens import TokenList, named_blank

_EXAMPLE = "facebook/wav2vec2-base-960h"
_NO_CODE = {"trust_remote_code": False}  # Left unset, transformers would ask at the terminal.
_ONLY_FOR_TRAINING = ("masked_spec_embed", "num_batches_tracked")
_VERBOSITY = {"transformers": "TRANSFORMERS_VERBOSITY", "huggingface_hub": "HF_HUB_VERBOSITY"}
_NO_CONVERSION = "DISABLE_SAFETENSORS_CONVERSION"


class Pretrained(NamedTuple):
    """The parts of a model that turn samples into named columns of scores."""

    extractor: Any
    module: Any
    tokens: TokenList
    blanks: list[int]  # Converted models often disagree with their tokenizers on the blank.


def load_pretrained(
    source: str, language: str | None, device: str | None, show_downloads: bool
) -> Pretrained:
    """Load the model in a folder or on the hub. The weights come last, since they are large."""
    try:
        import torch
        import transformers
    except ImportError as error:
        raise WfstError(
            f"a Hugging Face model needs {error.name or 'transformers'}; "
            "install wfstkit[transformers]"
        ) from None
    place = _checked_device(torch, device)
    with _quiet_loading(transformers, show_downloads):
        config = _load_config(transformers, source)
        with _explaining(source, "feature extractor", "it needs a preprocessor_config.json"):
            extractor = transformers.AutoFeatureExtractor.from_pretrained(source, **_NO_CODE)
        tokenizer = _load_tokenizer(transformers, source, config, language)
        module = _load_weights(transformers, source, language)
        tokens, blanks = _columns(tokenizer, module.config, source)
    return Pretrained(extractor, module.float().to(place).eval(), tokens, blanks)


def _checked_device(torch: Any, device: str | None) -> Any:
    if device is None:
        return torch.device("cuda" if torch.cuda.is_available() else "cpu")
    try:
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError):
        raise bad_option("device", device, "give one that PyTorch has here, such as cpu") from None
    return torch.device(device)


def _load_config(transformers: Any, source: str) -> Any:
    with _explaining(source, "config.json", "copy the model again"):
        settings, _ = transformers.PretrainedConfig.get_config_dict(source)
        kind = settings.get("model_type")
    if kind not in transformers.CONFIG_MAPPING:
        if "auto_map" in settings:
            problem = "the model needs code of its own, which is never run"
        elif kind is None:
            problem = "the model is not in transformers' format"
        else:
            problem = f"transformers {transformers.__version__} has no model of type {kind}"
        raise FormatError(f"{problem}; run it yourself, and decode its logits", source)
    with _explaining(source, "config.json", "copy the model again"):
        config = transformers.AutoConfig.from_pretrained(source, **_NO_CODE)
    if type(config) not in transformers.MODEL_FOR_CTC_MAPPING:
        problem = f"this is a {kind} model, which gives no CTC scores"
        raise FormatError(f"{problem}; use a CTC model, such as {_EXAMPLE}", source)
    return config


def _load_tokenizer(transformers: Any, source: str, config: Any, language: str | None) -> Any:
    cure = "a model that was fine-tuned for CTC has a vocab.json or a tokenizer.json"
    with _explaining(source, "tokenizer", cure):
        try:
            tokenizer = transformers.AutoTokenizer.from_pretrained(source, **_NO_CODE)
        except (KeyError, ValueError):  # Some kinds, such as WavLM, have no default tokenizer.
            tokenizer = transformers.Wav2Vec2CTCTokenizer.from_pretrained(source)
    if language is None:
        return tokenizer
    subject = Option("language", is_subject=True)
    languages = [k for k, v in getattr(tokenizer, "vocab", {}).items() if isinstance(v, dict)]
    if not (languages and getattr(config, "adapter_attn_dim", None)):
        raise InputError(Message(f"{source} has no language adapters, so leave out ", subject))
    if language not in languages:
        similar = [each for each in languages if each.startswith(language[:2].lower())]
        raise bad_option("language", language, f"give one of {listing(similar or languages)}")
    tokenizer.set_target_lang(language)
    return tokenizer


def _load_weights(transformers: Any, source: str, language: str | None) -> Any:
    with _explaining(source, "weights", "copy the model again"):
        module, report = transformers.AutoModelForCTC.from_pretrained(
            source, output_loading_info=True, **_NO_CODE
        )
    # transformers fills in what is missing with random numbers.
    if missing := sorted(k for k in report["missing_keys"] if not k.endswith(_ONLY_FOR_TRAINING)):
        problem = f"the model has no weights for {listing(missing, most=2)}"
        raise FormatError(f"{problem}; use one fine-tuned for CTC, such as {_EXAMPLE}", source)
    if language is not None:
        with _explaining(source, f"adapter for {language}", "copy the model again"):
            module.load_adapter(language)
    return module


def _columns(tokenizer: Any, config: Any, source: str) -> tuple[TokenList, list[int]]:
    """Return the token of each column, and the columns that some setting takes for the blank."""
    size = config.vocab_size
    name_of = {column: name for name, column in tokenizer.get_vocab().items()}
    if getattr(tokenizer, "target_lang", None):  # The added tokens may be another language's.
        name_of |= tokenizer.decoder
    named = sum(column in name_of for column in range(size))
    ordinary = [i for i in name_of if i >= size and i not in tokenizer.added_tokens_decoder]
    if 2 * named < size or ordinary:
        problem = f"the tokenizer has {len(name_of):,} tokens, but the model has {size:,} columns"
        raise FormatError(f"{problem}; save the tokenizer that it was trained with", source)
    tokens = TokenList(name_of.get(column, f"<column {column}>") for column in range(size))
    # transformers 5 sets a saved delimiter aside, and gives the tokenizer its default.
    saved = tokenizer.init_kwargs.get("model_specific_special_tokens") or {}
    word_bar = saved.get("word_delimiter_token") or getattr(tokenizer, "word_delimiter_token", None)
    tokens.word_bar = str(word_bar) if str(word_bar) in tokens and word_bar is not None else None
    tokens.special = frozenset(map(str, tokenizer.all_special_tokens))
    settings: list[Any] = [
        getattr(config, "blank_token_id", None),
        tokenizer.pad_token_id,
        config.pad_token_id,
    ]
    claims: list[Any] = [
        i for i in dict.fromkeys([*settings, named_blank(tokens)]) if i in range(size)
    ]
    if not claims:
        raise FormatError("no column is the blank; set pad_token_id in config.json", source)
    silent = (tokens.special | {*filter(is_special, tokens)}) - {tokens.word_bar}
    return tokens, [i for i in claims if tokens[i] in silent] or claims[:1]


@contextmanager
def _explaining(source: str, part: str, cure: str) -> Iterator[None]:
    """Turn whatever is raised while `part` is loaded into an error that names its cause."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        if not os.path.isdir(source) and (problem := _download_problem(error)):
            raise WfstError(f"{source}: {problem}") from error
        reason = str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")
        if isinstance(error, ImportError):
            raise WfstError(f"{source}: its {part} needs another package: {reason}") from error
        if isinstance(error, TypeError) and "NoneType" in reason:  # It opened the path None.
            reason = "its file is missing"
        raise FormatError(f"its {part} cannot be loaded ({reason}); {cure}", source) from error


def _download_problem(error: BaseException | None) -> str | None:
    """Word the hub's refusal, or the failure to reach it, if either led to `error`."""
    from huggingface_hub import errors

    is_unreachable = False
    while error is not None:
        status = getattr(getattr(error, "response", None), "status_code", None)
        if isinstance(error, errors.GatedRepoError):
            return "the model is gated; accept its terms on the hub, and run hf auth login"
        if isinstance(error, errors.RepositoryNotFoundError) or status in (401, 403):
            return (
                "there is no such folder, and the Hugging Face hub offers no such model; check "
                "the name, or run hf auth login if it is private"
            )
        if status is not None and status != 404:
            return f"the Hugging Face hub answers with error {status}; try again later"
        is_unreachable |= isinstance(error, errors.LocalEntryNotFoundError | ConnectionError)
        is_unreachable |= type(error).__module__.startswith(("httpx", "requests"))
        error = error.__cause__ or error.__context__
    if not is_unreachable:
        return None
    return (
        "there is no such folder, the model is not downloaded, and the Hugging Face hub cannot be "
        "reached; check the connection and HF_HUB_OFFLINE, or name a folder that holds the model"
    )


@contextmanager
def quiet() -> Iterator[None]:
    """Silence transformers and the hub's client, unless their variables ask them to speak."""
    with ExitStack() as undo, warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.simplefilter("ignore")
        for library, variable in _VERBOSITY.items():
            if variable not in os.environ:
                logger = logging.getLogger(library)
                undo.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
        yield


@contextmanager
def _quiet_loading(transformers: Any, show_downloads: bool) -> Iterator[None]:
    from huggingface_hub import utils as hub

    with quiet(), ExitStack() as undo:
        had_hub_bars = not hub.are_progress_bars_disabled()
        undo.callback(hub.enable_progress_bars if had_hub_bars else hub.disable_progress_bars)
        if transformers.logging.is_progress_bar_enabled():
            undo.callback(transformers.logging.enable_progress_bar)
        transformers.logging.disable_progress_bar()  # And the hub's with it.
        if show_downloads and had_hub_bars:
            hub.enable_progress_bars()
        # Or a thread asks the hub to convert an older model's weights, and fetches them again.
        if _NO_CONVERSION not in os.environ:
            os.environ[_NO_CONVERSION] = "1"
            undo.callback(os.environ.pop, _NO_CONVERSION, None)
        yield
