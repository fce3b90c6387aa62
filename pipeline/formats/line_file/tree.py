"""Checks that segments form a tree whose leaves are the terminals."""

from collections import Counter
from collections.abc import Sequence

from faultcause.pipeline.core import unknown_name


def tree_problems(terminals: Sequence[str], joins: Sequence[tuple[str, str]]) -> list[str]:
    """What is wrong with the topology, each problem starting with its field."""
    degree = Counter(node for join in joins for node in join)
    unjoined = [terminal for terminal in terminals if terminal not in degree]
    problems = []
    group = {node: {node} for node in degree}
    for number, (start, end) in enumerate(joins, 1):
        if group[start] is group[end]:
            problems.append(
                f"segments[{number}]: {start!r} to {end!r} closes a loop; "
                "a parallel circuit needs a line file of its own"
            )
        else:
            group[start] |= group[end]
            group.update(dict.fromkeys(group[end], group[start]))
        for key, node in (("from", start), ("to", end)):
            if degree[node] == 1 and node not in terminals:
                problems.append(f"segments[{number}].{key}: {_loose_end(node, unjoined)}")
    if problems:
        return problems
    problems += [f"terminals: no segment reaches {terminal!r}" for terminal in unjoined]
    problems += [
        f"terminals: {degree[terminal]} segments meet at {terminal!r}, but a terminal ends the line"
        for terminal in terminals
        if degree[terminal] > 1
    ]
    if apart := [node for node in degree if group[node] is not group[joins[0][0]]]:
        problems.append(f"segments: nothing joins {apart[0]!r} to {joins[0][0]!r}")
    return problems


def _loose_end(node: str, unjoined: Sequence[str]) -> str:
    if unjoined:
        return unknown_name("terminal", node, unjoined)
    return f"the line ends at {node!r}; list it under terminals, even if it has no recorder"
