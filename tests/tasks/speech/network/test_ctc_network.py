"""`CtcNetwork` against transformers itself, on tiny models of each family."""

import json
import logging
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from scipy.signal import resample_poly

import wfst
from tests.tasks.speech.network import tiny
from wfst import speech
from wfst.tasks.speech.ctc.tokens import as_ctc_tokens
from wfst.tasks.speech.network.sources import hub_name

slow = pytest.mark.slow  # Importing transformers takes seconds.
ADAPTER = {"add_adapter": True, "num_adapter_layers": 1}
FAMILIES = {
    "wav2vec2": ("wav2vec2", {}, 50),
    "wav2vec2 with an adapter": ("wav2vec2", ADAPTER, 25),
    "wav2vec2 of odd strides": ("wav2vec2", {"conv_stride": [7, 3, 3, 7, 1, 1, 1]}, 16000 / 441),
    "wav2vec2 at 8 kHz": ("wav2vec2", {"extractor": {"sampling_rate": 8000}}, 25),
    "HuBERT": ("hubert", {}, 50),
    "WavLM": ("wavlm", {}, 50),
    "SEW": ("sew", {"conv_dim": [8] * 13}, 50),
    "w2v-BERT": ("wav2vec2-bert", {}, 50),
    "w2v-BERT with an adapter": ("wav2vec2-bert", ADAPTER, 25),
    "Parakeet": ("parakeet_ctc", {}, 12.5),
}


def noise(size):
    return np.random.default_rng(size).uniform(-0.5, 0.5, size).astype(np.float32)


def by_transformers(model, features, samples):
    inputs = features(samples, sampling_rate=features.sampling_rate, return_tensors="pt")
    return model(**inputs).logits[0].detach().numpy()


@slow
@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_gives_its_logits_at_its_frame_rate(family, tmp_path, capfd):
    kind, settings, frame_rate = FAMILIES[family]
    model, features = tiny.save_model(tmp_path, kind, **settings)
    rate = features.sampling_rate
    capfd.readouterr()
    network = speech.CtcNetwork(tmp_path, window=4)
    short, long = noise(rate + 500), noise(21 * rate + 500)
    found = [network.logits((samples, rate)) for samples in (short, long, noise(410))]
    assert capfd.readouterr() == ("", "")
    assert (network.frame_rate, network.sample_rate) == (frame_rate, rate)
    assert network.tokens == (tiny.PIECES if family == "Parakeet" else tiny.LETTERS)
    np.testing.assert_allclose(found[0], by_transformers(model, features, short), atol=1e-5)
    assert found[1].shape == by_transformers(model, features, long).shape
    assert len(found[2]) in (1, 2)
    assert np.isfinite(found[2]).all()


@slow
def test_digital_silence_has_an_empty_transcript(tmp_path):
    pytest.importorskip("soundfile").write(tmp_path / "a.wav", np.zeros(16000), 16000)
    tiny.save_model(tmp_path)
    network = speech.CtcNetwork(tmp_path)
    for recording in tmp_path / "a.wav", (np.zeros(16000), 16000):
        logits = network.logits(recording)
        assert (len(logits), speech.CtcDecoder(network.tokens).decode(logits).text) == (49, "")


@slow
def test_no_frame_is_lost_doubled_or_moved_at_a_seam(tmp_path):
    """This model hears only the neighbouring frames, so windows must change nothing."""
    soundfile = pytest.importorskip("soundfile")
    local = {"num_hidden_layers": 0, "feat_extract_norm": "layer"}
    model, features = tiny.save_model(tmp_path, extractor={"do_normalize": False}, **local)
    stereo = noise(2 * 44100 * 61).reshape(-1, 2)
    soundfile.write(tmp_path / "a.wav", stereo, 44100, "FLOAT")
    whole = by_transformers(model, features, resample_poly(stereo.mean(axis=1), 160, 441))
    network = speech.CtcNetwork(tmp_path, window=4)
    np.testing.assert_allclose(network.logits(tmp_path / "a.wav"), whole, atol=1e-4)
    assert np.abs(np.diff(whole, axis=0)).max(axis=1).min() > 1e-3
    samples = np.append(noise(9000), 1.0)
    np.testing.assert_allclose(
        network.logits((samples * 32767, 16000)), network.logits((samples, 16000)), atol=1e-4
    )


@slow
def test_a_long_recording_shows_a_bar_on_a_terminal(tmp_path, capsys, monkeypatch):
    tiny.save_model(tmp_path)
    capsys.readouterr()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    network = speech.CtcNetwork(tmp_path, window=4)
    network.logits((noise(16000), 16000))
    assert capsys.readouterr() == ("", "")
    network.logits((noise(160000), 16000))
    assert "100%" in capsys.readouterr().err


@slow
def test_the_settings_of_transformers_are_put_back(tmp_path):
    _, transformers = tiny.libraries()
    tiny.save_model(tmp_path)

    def settings():
        level = logging.getLogger("transformers").level
        return level, transformers.logging.is_progress_bar_enabled(), dict(os.environ)

    before = settings()
    speech.CtcNetwork(tmp_path)
    assert settings() == before


@slow
def test_half_precision_weights_give_single_precision_logits(tmp_path):
    model, _ = tiny.save_model(tmp_path)
    model.bfloat16().save_pretrained(tmp_path)
    assert speech.CtcNetwork(tmp_path).logits((noise(8000), 16000)).dtype == np.float32


@slow
@pytest.mark.parametrize(
    ("tokens", "options", "spellings"),
    [
        (["a", "|", "[UNK]", "[PAD]"], {"pad_token": "[PAD]", "unk_token": "[UNK]"}, "a, ,,,,"),
        (["a", "/", "?", "_"], {"pad_token": "_", "unk_token": "?"}, "a, ,,,,"),
        (["ch", "|", "<unk>", "_"], {"pad_token": "_"}, "ch, ,,,,"),
    ],
)
def test_the_tokens_tell_what_the_tokenizer_knows(tmp_path, tokens, options, spellings):
    tokenizer = tiny.save_letters(tmp_path, tokens, word_delimiter_token=tokens[1], **options)
    tokenizer.add_tokens(["ñ"])
    tokenizer.save_pretrained(tmp_path)
    tiny.save_model(tmp_path, vocab_size=8)  # The last column has no token.
    found = as_ctc_tokens(speech.CtcNetwork(tmp_path).tokens, None)
    assert (found.blank, found.spellings) == (3, [*spellings.split(","), "ñ", ""])


@slow
@pytest.mark.parametrize("blank", [0, 1])
def test_where_the_settings_disagree_the_blank_is_what_the_model_gives(tmp_path, blank):
    tiny.save_letters(tmp_path, ["<s>", "<pad>", "</s>", "<unk>", *tiny.LETTERS[4:]])
    model, _ = tiny.save_model(tmp_path, pad_token_id=1)
    model.lm_head.bias.data[blank] = 10
    model.save_pretrained(tmp_path)
    assert as_ctc_tokens(speech.CtcNetwork(tmp_path).tokens, None).blank == blank


@slow
def test_a_language_chooses_the_adapter_and_the_tokens(tmp_path):
    torch, _ = tiny.libraries()
    from safetensors.torch import save_file

    french = [*tiny.LETTERS[:5], "é", "ch"]
    english = [*tiny.LETTERS[:5], "a", "th", "sh", "ng"]
    vocabularies = {"eng": english, "fra": french}
    nested = {k: {t: i for i, t in enumerate(tokens)} for k, tokens in vocabularies.items()}
    tiny.save_letters(tmp_path, nested, target_lang="eng")
    mms = {"adapter_attn_dim": 4, "do_stable_layer_norm": True}
    model, features = tiny.save_model(tmp_path, **mms)
    model.lm_head = torch.nn.Linear(16, len(french))
    adapter = {k: v for k, v in model.state_dict().items() if "adapter" in k or "lm_head" in k}
    for weights in adapter.values():
        weights.normal_()
    save_file(adapter, tmp_path / "adapter.fra.safetensors")
    network, samples = speech.CtcNetwork(tmp_path, language="fra"), noise(8000)
    assert (network.tokens, speech.CtcNetwork(tmp_path).tokens) == (french, english)
    expected = by_transformers(model, features, samples)
    np.testing.assert_allclose(network.logits((samples, 16000)), expected, atol=1e-4)
    with pytest.raises(wfst.InputError, match=r"language is 'fr'; give one of fra$"):
        speech.CtcNetwork(tmp_path, language="fr")


def change_config(folder, **changes):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def remove(*patterns):
    return lambda folder: [path.unlink() for each in patterns for path in folder.glob(each)]


def without_head(folder):
    tiny.libraries()[1].AutoModel.from_pretrained(folder).save_pretrained(folder)


FAULTS = {
    "whisper model, which gives no CTC": lambda f: change_config(f, model_type="whisper"),
    "has no model of type future": lambda f: change_config(f, model_type="future"),
    "not in transformers' format": lambda f: (f / "config.json").write_text("{}"),
    "config.json cannot be loaded": lambda f: (f / "config.json").write_text("{"),
    "no weights for lm_head": without_head,
    "tokenizer cannot be loaded": remove("vocab.json", "*token*"),
    "needs a preprocessor_config.json": remove("preprocessor*"),
    "weights cannot be loaded .*no file named": remove("*.safetensors"),
    "weights cannot be loaded": lambda f: os.truncate(f / "model.safetensors", 9000),
    "has 14 tokens, but the model has 9": lambda f: tiny.save_letters(f, [*tiny.LETTERS, *"vwxyz"]),
}


@slow
@pytest.mark.parametrize("problem", FAULTS)
def test_a_model_that_cannot_be_used_is_explained_in_one_line(tmp_path, problem):
    tiny.save_model(tmp_path)
    FAULTS[problem](tmp_path)
    with pytest.raises(wfst.FormatError, match=problem) as caught:
        speech.CtcNetwork(tmp_path)
    assert (caught.value.file, "\n" in str(caught.value)) == (str(tmp_path), False)


@slow
def test_code_that_comes_with_a_model_is_not_run(tmp_path):
    tiny.save_model(tmp_path)
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    change_config(tmp_path, auto_map={"AutoConfig": "own.Config", "AutoModelForCTC": "own.Model"})
    assert speech.CtcNetwork(tmp_path).frame_rate == 50
    change_config(tmp_path, model_type="own")
    with pytest.raises(wfst.FormatError, match="code of its own"):
        speech.CtcNetwork(tmp_path)
    assert not (tmp_path / "ran").exists()


@slow
@pytest.mark.parametrize("option", ["language", "device", "window", "progress"])
def test_junk_in_an_option_is_refused(tmp_path, option):
    tiny.save_model(tmp_path)
    for junk in object(), "junk", float("nan"), -3:
        with pytest.raises(wfst.InputError, match=option):
            speech.CtcNetwork(tmp_path, **{option: junk})


@slow
@pytest.mark.parametrize(
    ("status", "code", "problem"),
    [
        (404, "RepoNotFound", "offers no such model"),
        (403, "GatedRepo", "is gated"),
        (None, None, "cannot be reached"),
    ],
)
def test_a_failed_download_is_explained(tmp_path, status, code, problem):
    tiny.libraries()

    class Hub(BaseHTTPRequestHandler):
        def refuse(self):
            if status is not None:  # Otherwise the connection drops.
                self.send_response(status)
                self.send_header("X-Error-Code", code)
                self.end_headers()

        do_GET = do_HEAD = refuse  # noqa: N815

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as hub:
        threading.Thread(target=hub.serve_forever, daemon=True).start()
        settings = {k: v for k, v in os.environ.items() if not k.startswith("HF_")}
        settings |= {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "HF_HOME": str(tmp_path)}
        # The client waits between its tries.
        script = "import time, wfst; time.sleep = id; wfst.speech.CtcNetwork('someone/model')"
        done = subprocess.run([sys.executable, "-c", script], env=settings, capture_output=True)
        hub.shutdown()
    last_line = done.stderr.decode().splitlines()[-1]
    assert "WfstError: someone/model: " in last_line
    assert problem in last_line


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    (tmp_path / "config.json").write_text("{}")
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(wfst.WfstError, match=r"needs torch; install wfstkit\[transformers\]"):
        speech.CtcNetwork(tmp_path)


@pytest.fixture
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "torch", None)  # So nothing can be fetched.
    (tmp_path / "models" / "english").mkdir(parents=True)
    (tmp_path / "models" / "english" / "config.json").write_text("{}")


@pytest.mark.parametrize(
    ("model", "problem"),
    [
        ("models/englsh", "did you mean models.english"),
        ("models/other", "write hf://models/other"),
        ("wav2vec2-base", "named as owner/name"),
        ("./a/b", "No such file or directory: "),
        ("out/model.wfst", "No such file or directory: "),
        ("", "No such file"),
        ("models", "no config.json.*try models.english"),
        ("models/english/config.json", "name the folder"),
    ],
)
def test_a_mistyped_path_is_not_looked_for_on_the_hub(folders, model, problem):
    with pytest.raises((FileNotFoundError, wfst.FormatError), match=problem):
        speech.CtcNetwork(model)


@pytest.mark.parametrize(
    "name", ["a/ctc-0.6b", "hf://a/ctc-0.6b", "https://huggingface.co/a/ctc-0.6b/"]
)
def test_a_name_on_the_hub_is_recognized(folders, name):
    assert hub_name(name) == "a/ctc-0.6b"
    assert hub_name("hf://models/english") == "models/english"
