"""Ways along a line: routes between its nodes, and the legs that distances are counted on."""

from dataclasses import replace

from faultcause.pipeline.core.line import Line, Segment

Route = tuple[Segment, ...]  # in order, each segment turned to point away from the first node


def branches(line: Line, node: str) -> Route:
    """The segments that meet at a node, turned to start there."""
    return tuple(
        segment if segment.start == node else replace(segment, start=node, end=segment.start)
        for segment in line.segments
        if node in (segment.start, segment.end)
    )


def route(line: Line, start: str, end: str) -> Route:
    """The segments from one node to another."""
    open_routes: list[Route] = [(segment,) for segment in branches(line, start)]
    while open_routes:
        found = open_routes.pop()
        last = found[-1]
        if last.end == end:
            return found
        open_routes += [(*found, on) for on in branches(line, last.end) if on.end != last.start]
    return ()


def leg(line: Line, terminal: str) -> Route:
    """The segments from a terminal to the first tap, or to the far end if there is none."""
    found = branches(line, terminal)[:1]
    while len(meeting := branches(line, found[-1].end)) == 2:
        found += tuple(on for on in meeting if on.end != found[-1].start)
    return found


def turned(segments: Route) -> Route:
    """The same route from its other end."""
    return tuple(replace(each, start=each.end, end=each.start) for each in reversed(segments))


def longest_route(line: Line, terminal: str) -> Route:
    """The route from a terminal to the one furthest from it."""
    others = (other for other in line.terminals if other != terminal)
    return max((route(line, terminal, other) for other in others), key=route_km)


def route_through(line: Line, segment: Segment) -> Route:
    """A route between terminals that holds a segment, from its leg's terminal if it has one."""
    nodes = {segment.start, segment.end}

    def holds(segments: Route) -> bool:
        return any({each.start, each.end} == nodes for each in segments)

    starts = sorted(line.terminals, key=lambda terminal: not holds(leg(line, terminal)))
    routes = (route(line, start, end) for start in starts for end in line.terminals if end != start)
    return next(filter(holds, routes))


def route_km(segments: Route) -> float:
    """The length of a route."""
    return sum(segment.length_km for segment in segments)


def as_reported(line: Line, terminal: str, toward: str, distance_km: float) -> tuple[str, float]:
    """A place between two terminals, restated from the terminal that results count from.

    That is the first terminal of a two-ended line, and the terminal of the place's leg otherwise.
    """
    from_far_end_km = route_km(route(line, terminal, toward)) - distance_km
    if len(line.terminals) == 2:
        keeps = terminal == line.terminals[0]
    else:
        keeps = from_far_end_km >= route_km(leg(line, toward))
    return (terminal, distance_km) if keeps else (toward, from_far_end_km)


def along_leg(line: Line, terminal: str, counted_from: str, distance_km: float) -> float | None:
    """A place counted from one terminal, recounted from `terminal`; None if on another leg."""
    if counted_from == terminal:
        return distance_km
    return line.length_km - distance_km if len(line.terminals) == 2 else None
