import pytest

from released import contents


@pytest.fixture(params=contents.RELEASES, ids=lambda path: path.name)
def release(request):
    """The folder of each release in turn."""
    return request.param


@pytest.fixture
def samples(release, tmp_path, monkeypatch):
    """A new copy of what the release wrote."""
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.delenv("FAULTCAUSE_DATABASE", raising=False)
    return contents.unpack(release, tmp_path)
