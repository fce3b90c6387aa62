"""Ways along a line: routes between its nodes, and the legs that distances are counted on."""

from dataclasses import replace

from faultcause.pipeline._line import Line, Segment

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
