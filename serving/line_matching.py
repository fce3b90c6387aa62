"""Which of several lines a record belongs to."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from faultcause.pipeline.channels import match_terminal, mentions
from faultcause.pipeline.core import InputError, Line
from faultcause.pipeline.formats import read_line
from faultcause.pipeline.incidents import WINDOWS

LineEnd = tuple[Line, str]  # a line and one of its terminals

BY_FAR_END = (
    "Its station ends several lines; it was put on that whose far end recorded the same moment."
)

_NUMBERED = re.compile(r"[^\W\d]\d")
_PHASES = {"l1", "l2", "l3"}


def read_lines(place: Path) -> tuple[Line, ...]:
    """One line file, or all under a folder. A bad one is an error, as its records would misfile."""
    if place.is_file():
        return (read_line(place),)
    paths = sorted(path for path in place.rglob("*") if path.suffix.lower() == ".toml")
    if not paths:
        raise InputError(place, "no line files (.toml) were found there")
    return tuple(map(read_line, paths))


def ends_at(station: str, lines: Iterable[Line], cfg_station: str = "") -> list[LineEnd]:
    """The lines that have a terminal at a station, by either of a record's names for it."""
    ends = ((line, match_terminal(station, line, cfg_station)) for line in lines)
    return [(line, terminal) for line, terminal in ends if terminal]


def named_in(label: str, ends: Sequence[LineEnd]) -> list[LineEnd]:
    """Those whose name or file name a text mentions; else those whose far end it does; else all."""
    named = [(line, terminal) for line, terminal in ends if _names(label, line)]
    # "North-South 2" mentions "North-South" too.
    named = [
        (line, terminal)
        for line, terminal in named
        if not any(o.name != line.name and mentions(o.name, line.name) for o, _ in named)
    ]
    towards = [
        (line, terminal)
        for line, terminal in ends
        if any(mentions(label, far) for far in line.terminals if far != terminal)
    ]
    return named or towards or list(ends)


@dataclass(frozen=True)
class Recording:
    """Who made a record and when, and the lines that its names allow."""

    station: str
    device: str
    start_s: float  # infinite if it has no date
    lines: frozenset[str]


def by_far_end(own: Recording, others: Iterable[Recording]) -> frozenset[str]:
    """Of the lines that a record may be of, those that another station recorded at that moment.

    If several devices at its own station recorded then, they may each be on another line.
    """
    then = [each for each in others if abs(each.start_s - own.start_s) <= WINDOWS.clock_error_s]
    has_rival = any(each.station == own.station and each.device != own.device for each in then)
    if len(own.lines) < 2 or has_rival:
        return own.lines
    return own.lines & {line for each in then if each.station != own.station for line in each.lines}


def _names(label: str, line: Line) -> bool:
    """A short name such as L7 counts as a word too. One that may mean a phase must stand alone."""
    text = label.casefold()
    words = {word for word in re.findall(r"[^\W_]+", text) if _NUMBERED.fullmatch(word)}
    parts = {*re.split(r"[\s/\\]+", text), *words - _PHASES}
    names = line.name, Path(line.source).stem
    return any(mentions(label, name) or name.casefold() in parts for name in names)
