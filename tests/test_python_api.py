"""docs/python-api.md names all that is public, and its functions take paths as text."""

import inspect
import re
import shutil
from importlib import import_module
from pathlib import Path

import pytest

from faultcause import datasets, models, pipeline, serving, training
from released import contents
from released.interface import MODULES
from support.reference import ROOT
from support.relay import free_port

PAGE = (ROOT / "docs" / "python-api.md").read_text(encoding="utf-8")
PUBLIC = {
    name: getattr(module, name)
    for module in (import_module(f"faultcause.{name}") for name in MODULES)
    for name in module.__all__
}
NORTH = "lightning/north.cfg"


def _sign(path):
    key, _ = models.generate_keys("keys")
    return models.sign(Path("set.fcps").read_bytes(), path(key))


def _push(path):
    target = serving.RelayTarget(f"https://127.0.0.1:{free_port()}", "0" * 32, path("signing.pub"))
    [result] = serving.push(Path("signed.fcps").read_bytes(), [target])
    return "certificate" in result.detail  # the file was read, and holds a key in place of one


def _refusal(function, *arguments, **options):
    """Learning is slow, so it is stopped at the last file that it reads."""
    with pytest.raises(pipeline.InputError) as raised:
        function(*arguments, **options)
    return Path(raised.value.source).name == "absent.csv"


# A call of each function with all of its paths, made by `path`. It gives something true.
CALLS = {
    "InputError": lambda path: str(pipeline.InputError(path(NORTH), "is empty")),
    "read_line": lambda path: pipeline.read_line(path("line.toml")).length_km,
    "read_record": lambda path: pipeline.read_record(path(NORTH)).analog,
    "write_comtrade": lambda path: pipeline.write_comtrade(
        pipeline.read_record(NORTH), path("copy.cfg")
    ).is_file(),
    "generate_keys": lambda path: all(key.is_file() for key in models.generate_keys(path("keys"))),
    "load_parameter_set": lambda path: models.load_parameter_set(path("set.fcps")).causes,
    "sign": _sign,
    "read_events": lambda path: list(datasets.read_events(path("events"))),
    "crossval": lambda path: _refusal(
        training.crossval, path("absent.csv"), params=path("params.yaml")
    ),
    "retrain": lambda path: _refusal(
        training.retrain,
        *(path("absent.csv"), path("tuned.fcps")),
        model=path("set.fcps"),
        params=path("params.yaml"),
    ),
    "RelayTarget": _push,
    "scan": lambda path: (
        serving.scan(
            path("archive"), path("rows.csv"), path("line.toml"), model=path("set.fcps"), workers=1
        ).incidents
    ),
    "score": lambda path: (
        serving.score(
            [path(NORTH), ("SOUTH", path("lightning/south.cfg"))],
            path("line.toml"),
            model=path("set.fcps"),
            strokes=path("strokes.csv"),
        ).model
    ),
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(contents.unpack(contents.RELEASES[0], tmp_path))
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    shutil.copy(ROOT / "params.yaml", tmp_path)
    Path("strokes.csv").write_text("time,latitude,longitude\n2024-07-31T14:05:09Z,40,-4\n")


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented(name):
    assert PUBLIC[name].__doc__
    assert re.search(rf"\b{name}\b", PAGE)


def test_every_function_that_takes_a_path_is_called_here():
    def takes_a_path(function):
        parameters = inspect.signature(function).parameters.values()
        return any(re.search("Path|File", str(each.annotation)) for each in parameters)

    assert {name for name, each in PUBLIC.items() if takes_a_path(each)} == set(CALLS)


@pytest.mark.parametrize("path", [str, Path])
@pytest.mark.parametrize("name", CALLS)
def test_a_path_may_be_text(name, path, files):
    assert CALLS[name](path)
