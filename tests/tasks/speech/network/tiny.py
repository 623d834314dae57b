"""Tiny Hugging Face CTC models with random weights, saved as their makers would save them."""

import json

import pytest

LETTERS = ["<pad>", "<s>", "</s>", "<unk>", "|", *"ABC'"]
PIECES = ["<unk>", "▁a", "b", "▁c", "▁", "<pad>"]
SIZES = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2}
SIZES |= {"intermediate_size": 16}
WAVE = SIZES | {"conv_dim": [8] * 7, "num_conv_pos_embeddings": 4}
WAVE |= {"num_conv_pos_embedding_groups": 2}


def libraries():
    return pytest.importorskip("torch"), pytest.importorskip("transformers")


def save_letters(folder, tokens=LETTERS, **options):
    _, transformers = libraries()
    folder.mkdir(exist_ok=True)
    vocabulary = tokens if isinstance(tokens, dict) else {t: i for i, t in enumerate(tokens)}
    (folder / "vocab.json").write_text(json.dumps(vocabulary))
    tokenizer = transformers.Wav2Vec2CTCTokenizer(str(folder / "vocab.json"), **options)
    tokenizer.save_pretrained(folder)
    return tokenizer


def save_pieces(folder):
    import tokenizers

    _, transformers = libraries()
    inner = tokenizers.Tokenizer(tokenizers.models.Unigram([(p, -1.0) for p in PIECES[:-1]], 0))
    tokenizer = transformers.ParakeetTokenizer(
        tokenizer_object=inner, unk_token="<unk>", pad_token="<pad>"
    )
    tokenizer.save_pretrained(folder)


def save_model(folder, kind="wav2vec2", *, extractor=None, **settings):
    """Save a model with its feature extractor, and with a tokenizer unless there is one."""
    torch, transformers = libraries()
    if kind == "parakeet_ctc":
        save_pieces(folder)
        encoder = SIZES | {"subsampling_conv_channels": 4}
        settings |= {"encoder_config": encoder, "vocab_size": len(PIECES), "pad_token_id": 5}
        features = transformers.ParakeetFeatureExtractor()
    else:
        if not (folder / "vocab.json").exists():
            save_letters(folder)
        is_mel = kind == "wav2vec2-bert"
        settings = (SIZES if is_mel else WAVE) | {"vocab_size": len(LETTERS)} | settings
        name = "SeamlessM4TFeatureExtractor" if is_mel else "Wav2Vec2FeatureExtractor"
        features = getattr(transformers, name)(**extractor or {})
    torch.manual_seed(0)
    config = transformers.AutoConfig.for_model(kind, **settings)
    model = transformers.AutoModelForCTC.from_config(config).eval()
    model.save_pretrained(folder)
    features.save_pretrained(folder)
    return model, features
