"""Places listed towers along their lines, and checks their positions against the lines' lengths."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from statistics import median

from faultcause.pipeline.core import Line, Tower, leg, route, route_km
from faultcause.pipeline.formats.text import quote
from faultcause.pipeline.formats.utility.names import LineFinder, find_end, fold
from faultcause.pipeline.formats.utility.settings import SETTINGS
from faultcause.pipeline.formats.utility.sheet import CellError, FileInput, Problem
from faultcause.pipeline.formats.utility.tower_files import ListedTower, read_towers

_EARTH_RADIUS_KM = 6371.0
_TWO_CIRCUITS = re.compile(r"(?<!\d)\d ?(?:[/+&]|and|und|et|y|e|и) ?[cC]?\d(?!\d)")
_Position = tuple[float, float]


@dataclass
class _Run:
    """The towers of one line that count from one of its terminals."""

    line: Line
    terminal: str
    towers: list[ListedTower]

    @property
    def lengths_km(self) -> list[float]:
        """Where the run may end: at the tap, or at another terminal."""
        others = (end for end in self.line.terminals if end != self.terminal)
        routes = [leg(self.line, self.terminal)]
        routes += [route(self.line, self.terminal, end) for end in others]
        return [route_km(each) for each in routes]

    @property
    def has_distances(self) -> bool:
        return all(tower.distance_km is not None for tower in self.towers)

    def fits(self, *, swapped: bool) -> bool:
        """Whether the way from tower to tower is as long as it should be."""
        placed = [_swap(t) if swapped else t for t in self.towers if t.position]
        given = [tower.distance_km or 0 for tower in placed]
        lengths_km = self.lengths_km
        if self.has_distances and placed:
            lengths_km = [max(given) - min(given)]
        path_km = _path_km(_in_order(placed))
        return any(abs(path_km - km) <= SETTINGS.route_tolerance * km for km in lengths_km)


def place_towers(
    given: FileInput, lines: Sequence[Line], encoding: str | None
) -> tuple[list[Line], list[Problem], list[str]]:
    """The lines with their towers, the problems, and what was assumed or mended."""
    source, listed, problems, warnings = read_towers(given, encoding)
    runs, strays = _runs(listed, lines)
    problems += [Problem(source, row, message) for message, row in strays.items()]
    notes: dict[str, None] = {}
    if _mend_swaps(runs):
        notes["Latitude and longitude were swapped, and were put right."] = None
    towers: dict[str, list[Tower]] = {}
    for run in runs:
        try:
            placed = _placed(_without_landmarks(run, notes), notes)
        except CellError as error:
            message = f"{quote(run.line.name)} is left without these towers: {error}"
            problems.append(Problem(source, run.towers[0].row, message))
            continue
        reach_km = max(run.lengths_km)
        for row, tower in placed:
            if 0 <= tower.distance_km <= reach_km * (1 + SETTINGS.route_tolerance):
                within = replace(tower, distance_km=min(tower.distance_km, reach_km))
                towers.setdefault(run.line.name, []).append(within)
            else:
                message = (
                    f"tower {quote(tower.name)} is at {tower.distance_km:g} km, but "
                    f"{quote(run.line.name)} has only {reach_km:g} km"
                )
                problems.append(Problem(source, row, message))
    with_towers = [replace(line, towers=tuple(towers.get(line.name, ()))) for line in lines]
    return with_towers, problems, [*warnings, *(f"{source}: {note}" for note in notes)]


def _is_shared(tower: ListedTower, lines: Sequence[Line]) -> bool:
    """Whether it carries several circuits between the same ends, as "North-South 1/2" says."""
    is_parallel = len({frozenset(line.terminals) for line in lines}) == 1
    return is_parallel and any(map(_TWO_CIRCUITS.search, tower.lines))


def _runs(
    listed: Sequence[ListedTower], lines: Sequence[Line]
) -> tuple[list[_Run], dict[str, int | None]]:
    """The runs, and each reason why towers belong to none with the first row that it holds for."""
    finder = LineFinder(lines)
    runs: dict[tuple[str, str], _Run] = {}
    strays: dict[str, int | None] = {}
    named = [next(filter(None, map(finder.find, tower.lines)), ()) for tower in listed]
    # A map's folders need not be lines' names, but a table's column of lines is.
    if len(lines) == 1 and not any(named) and not any(t.row and any(t.lines) for t in listed):
        named = [tuple(lines)] * len(listed)
    shared = (
        (tower, circuits)
        for tower, found in zip(listed, named, strict=True)
        for circuits in ([(line,) for line in found] if _is_shared(tower, found) else [found])
    )
    for tower, found in shared:
        if len(found) != 1:
            name = " in ".join(map(quote, filter(None, tower.lines)))
            which = " or ".join(line.name for line in found) or "no line that was read"
            reason = f"the towers of {name} are left out: it names {which}"
            strays.setdefault(reason if any(tower.lines) else "towers need a 'Line'", tower.row)
            continue
        line = found[0]
        terminal = find_end(line, tower.terminal) if tower.terminal else line.terminals[0]
        if terminal is None or (len(line.terminals) > 2 and not tower.terminal):
            ends = ", ".join(line.terminals)
            reason = f"towers of {quote(line.name)} need a column 'From' with one of {ends}"
            strays.setdefault(reason, tower.row)
            continue
        runs.setdefault((line.name, terminal), _Run(line, terminal, [])).towers.append(tower)
    for run in runs.values():  # a drawn route stands in only where there are no towers
        run.towers = [tower for tower in run.towers if tower.name] or [
            replace(point, name=f"Route point {n}") for n, point in enumerate(run.towers, 1)
        ]
    return list(runs.values()), strays


def _mend_swaps(runs: Sequence[_Run]) -> bool:
    """Swap single towers that lie far off, and then all if the lines' lengths ask for it."""
    before = [list(run.towers) for run in runs]
    for run in runs:
        if positions := [tower.position for tower in run.towers if tower.position]:
            middle = median(p[0] for p in positions), median(p[1] for p in positions)
            near_km = max(run.lengths_km) + SETTINGS.stray_km
            run.towers = [
                _swap(t)
                if t.position and _km(t.position, middle) > near_km > _km(t.position[::-1], middle)
                else t
                for t in run.towers
            ]
    votes = [_swap_vote(run) for run in runs]
    for run, vote in zip(runs, votes, strict=True):
        if (vote or sum(votes)) > 0 and all(abs(p[1]) <= 90 for p in _positions(run.towers)):
            run.towers = [_swap(tower) for tower in run.towers]
    return before != [run.towers for run in runs]


def _swap_vote(run: _Run) -> int:
    """1 if the run's latitudes are longitudes, −1 if they are not, and 0 if it cannot tell."""
    for vote, axis in ((1, 0), (-1, 1)):
        if any(abs(position[axis]) > 90 for position in _positions(run.towers)):
            return vote
    return run.fits(swapped=True) - run.fits(swapped=False)


def _without_landmarks(run: _Run, notes: dict[str, None]) -> _Run:
    """A map marks substations and the like among the towers, at any place in its list."""
    marks = [tower for tower in run.towers if not re.search(r"\d", tower.name)]
    if run.has_distances or not 0 < 2 * len(marks) < len(run.towers) or run.fits(swapped=False):
        return run
    names = ", ".join(quote(each.name) for each in marks)
    notes[f"On {quote(run.line.name)}, the points with no number were left out: {names}."] = None
    return replace(run, towers=[tower for tower in run.towers if tower not in marks])


def _placed(run: _Run, notes: dict[str, None]) -> list[tuple[int | None, Tower]]:
    names = Counter(fold(tower.name) for tower in run.towers)
    if twice := next((t.name for t in run.towers if names[fold(t.name)] > 1), None):
        raise CellError(f"two are called {quote(twice)}")
    if any(abs(latitude) > 90 for latitude, _ in _positions(run.towers)):
        raise CellError("a latitude is above 90°")
    towers = _in_order(run.towers)
    if run.has_distances:
        distances_km = [tower.distance_km or 0.0 for tower in towers]
    elif len(_positions(towers)) < len(towers):
        raise CellError("give every tower a distance, or every tower a position")
    else:
        if find_end(run.line, towers[-1].name) == run.terminal:  # the list ends at the station
            towers.reverse()
        distances_km = _along_km(run, towers, notes)
    if not towers[0].terminal:
        notes[
            "Towers were counted from each line's first end; a column 'From' can say otherwise."
        ] = None
    return [
        (each.row, Tower(each.name, run.terminal, round(km, 4), *(each.position or (None, None))))
        for each, km in zip(towers, distances_km, strict=True)
    ]


def _along_km(run: _Run, towers: Sequence[ListedTower], notes: dict[str, None]) -> list[float]:
    """The spans summed, and stretched to the line's length where they nearly reach it."""
    along_km = [0.0, *accumulate(_km(a, b) for a, b in pairwise(_positions(towers)))]
    path_km = along_km[-1]
    length_km = min(run.lengths_km, key=lambda km: abs(km - path_km))
    if abs(path_km - length_km) <= SETTINGS.route_tolerance * length_km:
        return [km * length_km / path_km for km in along_km]
    if path_km > max(run.lengths_km):
        raise CellError(
            f"from one to the next they cover {path_km:.1f} km, but the line has {length_km:g} km; "
            "check their order and their positions"
        )
    notes[
        f"The towers of {quote(run.line.name)} cover only {path_km:.1f} of its {length_km:g} km. "
        f"The first was taken to stand at {run.terminal}; if it does not, give distances."
    ] = None
    return along_km


def _in_order(towers: Sequence[ListedTower]) -> list[ListedTower]:
    """By distance if it is given; else by number, unless the file's order is a shorter way."""
    if all(tower.distance_km is not None for tower in towers):
        return sorted(towers, key=lambda tower: tower.distance_km or 0)
    by_number = sorted(towers, key=lambda t: re.sub(r"\d+", lambda n: n[0].zfill(12), fold(t.name)))
    are_numbered = all(re.search(r"\d", tower.name) for tower in towers)
    gain_km = _path_km(towers) - _path_km(by_number)
    return by_number if gain_km > (-1e-6 if are_numbered else 1e-6) else list(towers)


def _swap(tower: ListedTower) -> ListedTower:
    return replace(tower, position=tower.position and tower.position[::-1])


def _positions(towers: Sequence[ListedTower]) -> list[_Position]:
    return [tower.position for tower in towers if tower.position]


def _path_km(towers: Sequence[ListedTower]) -> float:
    return sum(_km(a, b) for a, b in pairwise(_positions(towers)))


def _km(start: _Position, end: _Position) -> float:
    """The great-circle distance, by the haversine formula."""
    lat1, lon1, lat2, lon2 = map(math.radians, (*start, *end))
    across = math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    haversine = min(abs(math.sin((lat2 - lat1) / 2) ** 2 + across), 1.0)
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(haversine))
