"""Packages are used through their faces, and a face gives every name that it lists."""

import ast
import shutil
import subprocess
import sysconfig
from importlib import import_module
from os import environ
from pathlib import Path

import pytest

from support.reference import ROOT

FOLDERS = ("pipeline", "models", "datasets", "training", "serving", "cli")
FACES = sorted(path for folder in FOLDERS for path in (ROOT / folder).rglob("__init__.py"))


def listed_names(face):
    nodes = ast.walk(ast.parse(face.read_bytes()))
    return [node.name for node in nodes if isinstance(node, ast.alias) and node.asname]


@pytest.mark.parametrize("face", FACES, ids=lambda face: face.parent.name)
def test_no_name_of_a_face_is_also_a_module(face):
    """Importing the module would replace the name."""
    assert not set(listed_names(face)) & {path.stem for path in face.parent.iterdir()}


@pytest.mark.parametrize("face", FACES, ids=lambda face: face.parent.name)
def test_a_face_gives_the_names_that_it_lists_and_no_others(face):
    package = import_module(".".join(("faultcause", *face.parent.relative_to(ROOT).parts)))
    assert [name for name in listed_names(face) if not hasattr(package, name)] == []
    assert not hasattr(package, "no_such_name")


def test_import_linter_refuses_a_module_of_another_package(tmp_path):
    for folder in FOLDERS:
        (tmp_path / "faultcause" / folder).mkdir(parents=True)
        (tmp_path / "faultcause" / folder / "__init__.py").touch()
    (tmp_path / "faultcause/models/classifier.py").touch()
    (tmp_path / "faultcause/cli/_score.py").write_text("import faultcause.models.classifier\n")
    (tmp_path / "tests/support").mkdir(parents=True)
    for name in ("pyproject.toml", "tests/support/faces.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    done = subprocess.run(
        [Path(sysconfig.get_path("scripts")) / "lint-imports", "--no-cache"],
        cwd=tmp_path,
        env={**environ, "PYTHONPATH": str(tmp_path), "COLUMNS": "200"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "faultcause.cli._score imports faultcause.models.classifier" in done.stdout
