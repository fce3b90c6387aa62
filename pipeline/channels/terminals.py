"""Which terminal of a line a station's name means."""

import re

from faultcause.pipeline.channels.names import fold
from faultcause.pipeline.core import Line

_SHORTEST_PART = 3  # "A" is a word of too many station names to tell an end by


def match_terminal(station: str, line: Line) -> str | None:
    """The one terminal whose name or alias is the station's, or else is part of it."""
    words = _words(station)
    known = [
        (terminal, _words(name))
        for terminal in line.terminals
        for name in (terminal, *line.aliases.get(terminal, ()))
    ]
    same = {terminal for terminal, name in known if name and "".join(name) == "".join(words)}
    found = same or {terminal for terminal, name in known if _is_part(name, words)}
    return found.pop() if len(found) == 1 else None


def mentions(text: str, name: str) -> bool:
    """Whether a name stands in a text as whole words, whatever the case and the accents."""
    return _is_part(_words(name), _words(text))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", fold(name))


def _is_part(name: list[str], words: list[str]) -> bool:
    text = " ".join(name)
    if not text.isascii() and len(text) > 1 and all(ord(letter) > 0x2E7F for letter in text):
        return text in "".join(words)  # Chinese, Japanese and Korean names have no spaces
    if len(text) < _SHORTEST_PART:
        return len(words) == 2 and name == words[1:]  # as in "SE A"
    return f" {text} " in f" {' '.join(words)} "
