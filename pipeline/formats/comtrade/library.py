"""The comtrade package's configuration parser, loaded without pandas."""

import builtins
from functools import cache
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any


def parse_cfg(text: str) -> Any:
    """A `comtrade.Cfg` of text that follows the standard."""
    cfg = _comtrade().Cfg(ignore_warnings=True)
    cfg.read(text)
    return cfg


@cache
def _comtrade() -> ModuleType:
    """A private copy of the module, which sees no pandas.

    It imports pandas wherever that is installed, which takes longer than scoring a record. The
    copy leaves `import comtrade` and its data frames as they are for the rest of the program.
    """
    spec = find_spec("comtrade")
    if spec is None or spec.loader is None:
        raise ModuleNotFoundError("No module named 'comtrade'", name="comtrade")
    module = module_from_spec(spec)
    vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import_all_but_pandas}
    spec.loader.exec_module(module)
    return module


def _import_all_but_pandas(name: str, *arguments: Any, **options: Any) -> ModuleType:
    if name == "pandas":
        raise ModuleNotFoundError(name)
    return builtins.__import__(name, *arguments, **options)
