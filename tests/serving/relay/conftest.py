import pytest


@pytest.fixture(autouse=True)
def hub_token(monkeypatch):
    monkeypatch.setenv("FAULTCAUSE_HUB_TOKEN", "unused")
