"""Package faces that import a name on first use, so that a command loads only what it needs."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path


def lazy_face(package: str) -> Callable[[str], object]:
    """A `__getattr__` that performs the imports which a face lists under `if TYPE_CHECKING:`.

    Args:
        package: The face's `__name__`.
    """
    face = sys.modules[package]
    statements = ast.parse(Path(str(face.__file__)).read_bytes()).body
    modules = {
        alias.name: str(statement.module)
        for block in statements
        if isinstance(block, ast.If)
        for statement in block.body
        if isinstance(statement, ast.ImportFrom)
        for alias in statement.names
    }

    def find(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(modules[name]), name)
        setattr(face, name, value)
        return value

    return find
