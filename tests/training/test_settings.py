import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.training.settings import GateLimits, read_params
from support.reference import ROOT


def params(tmp_path, text):
    (tmp_path / "params.yaml").write_text(text)
    return read_params(tmp_path / "params.yaml")


def test_the_bundled_model_faces_the_default_gates():
    assert read_params(ROOT / "models" / "default.yaml").gates == GateLimits()
    assert read_params(ROOT / "params.yaml").train.start == ""


def test_settings_change_the_defaults(tmp_path):
    read = params(tmp_path, "train: {learning_rate: 1e-3}\ngates:\ntheft: {threshold: 1.3}")
    assert (read.train.learning_rate, read.gates, read.theft.threshold) == (
        0.001,
        GateLimits(),
        1.3,
    )


def test_every_error_is_reported_at_once(tmp_path):
    with pytest.raises(InputError) as raised:
        params(tmp_path, "train: {epoch: 3, width: 0, seed: 1.5, unknown_share: 2}\ngate: {}")
    for words in ("'epochs'", "width must be above 0", "whole number", "below 1", "'gates'"):
        assert words in str(raised.value)


@pytest.mark.parametrize("text", ["train: [1", "- 1", "train: 3"])
def test_a_file_that_is_not_settings_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"params\.yaml: (not valid YAML|expected sections)"):
        params(tmp_path, text)
