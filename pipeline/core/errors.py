"""The one error that bad input raises."""

from collections.abc import Iterable
from os import PathLike


class InputError(Exception):
    """Input that cannot be used: `source` names the file, and `cause` says why and what to do."""

    def __init__(self, source: str | PathLike[str], cause: str) -> None:
        super().__init__(str(source), cause)
        self.source = str(source)
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}"


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """A sentence for a misspelt key or name, with the nearest known one."""
    from difflib import get_close_matches

    names = list(known)
    nearest = get_close_matches(name, names, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"known are {', '.join(names)}"
    return f"unknown {kind} {name!r}; {hint}"
