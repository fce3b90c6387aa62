"""Public names that are imported on first use, so that a command pays only for what it needs."""

from collections.abc import Callable, Mapping
from importlib import import_module


def on_first_use(
    package: str, names_by_module: Mapping[str, list[str]]
) -> tuple[list[str], Callable[[str], object]]:
    """A package's `__all__` and `__getattr__`, given the private modules that hold its names."""
    modules = {name: module for module, names in names_by_module.items() for name in names}

    def find(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return sorted(modules), find
