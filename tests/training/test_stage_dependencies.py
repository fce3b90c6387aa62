"""DVC must see a change to any file that a stage runs. These tests read code and run no stage."""

import ast
import inspect
from functools import cache
from pathlib import Path

import pytest
import yaml

from faultcause.cli import _app
from support.reference import ROOT

STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text(encoding="utf-8"))["stages"]


def file_of(module):
    path = Path(*module.split(".")[1:])
    found = [each for each in (path / "__init__.py", Path(f"{path}.py")) if (ROOT / each).is_file()]
    return found[0] if found else None


@cache
def imports_of(module):
    """Every (module, name) that it imports, also inside functions; and a lazy face's own table."""
    tree = ast.parse((ROOT / file_of(module)).read_bytes())
    lazy = {}
    for block in [each for each in tree.body if isinstance(each, ast.If)]:
        if ast.unparse(block.test) == "TYPE_CHECKING":
            listed = [each for each in block.body if isinstance(each, ast.ImportFrom)]
            lazy |= {alias.name: each.module for each in listed for alias in each.names}
            block.body = []
    found = []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            found += [(node.module, alias.name) for alias in node.names]
        elif isinstance(node, ast.Import):
            found += [(alias.name, None) for alias in node.names]
    return found, lazy


@cache
def files_run_by(command):
    """The project's files that a command line imports, directly or not."""
    [registered] = _app._build(command.split()[1:2]).registered_commands
    waiting = [(_app.__name__, None), (inspect.unwrap(registered.callback).__module__, None)]
    seen = set()
    while waiting:
        module, name = each = waiting.pop()
        if each in seen or not module.startswith("faultcause."):
            continue
        seen.add(each)
        imported, lazy = imports_of(module)
        waiting += [*imported, (module.rpartition(".")[0], None)]
        if name in lazy:
            waiting.append((lazy[name], name))
        elif name and file_of(f"{module}.{name}"):
            waiting.append((f"{module}.{name}", None))
    return {file_of(module) for module, _ in seen}


def missing(command, dependencies):
    files = files_run_by(command)
    return sorted(f.as_posix() for f in files if not any(map(f.is_relative_to, dependencies)))


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_depends_on_all_the_code_that_it_runs(name):
    assert missing(STAGES[name]["cmd"], STAGES[name]["deps"]) == []


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_depends_on_no_code_that_it_never_runs(name):
    files = files_run_by(STAGES[name]["cmd"])
    code = [each for each in STAGES[name]["deps"] if not each.startswith(("runs/", "$"))]
    assert [each for each in code if not any(file.is_relative_to(each) for file in files)] == []


def test_a_missing_dependency_is_found_behind_a_lazy_face_and_inside_a_function():
    found = missing(STAGES["evaluate"]["cmd"], ["cli", "datasets", "models", "pipeline"])
    assert {"training/model.py", "training/evaluation.py"} <= set(found)
    assert "training/bundle.py" not in found
