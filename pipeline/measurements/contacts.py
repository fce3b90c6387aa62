"""A relay's pickups and trips, from the names of the status channels that rise."""

import re
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from faultcause.pipeline.channels import fold
from faultcause.pipeline.core import Waveforms
from faultcause.pipeline.measurements.settings import SETTINGS

ContactKind = Literal["pickup", "trip"]


def _words(*patterns: str) -> str:
    """Cyrillic words are folded as names are. So a pattern must hold no capital escape.

    It is compiled on first use, since many records have no status channels.
    """
    return fold("|".join(patterns))


_TRIP = _words(
    r"(?<!re)(?<!s)trip|\btrp\b|^tp[abc]\d?$|^3pt$|\bdisp(aro)?\b|\bdeslig|\bdecl(ench|\b)",
    r"\bausl(os|oes|\b)|\baus ?(kom|befehl)|跳闸|跳[abc]|三跳|永跳|\bотключение|\bотключить",
    r"\bоткл[ .]*(эм|выкл|$)|\bgen\w*[ .]*aus\b|ptrc\d*[ .$]+(tr|op)\b",
    # Any element "operates", so it must be one that trips a line.
    r"\b(dist\w*|diff\w*|zone ?\d|z\d|21|87|5[01]|67|[it]oc)\w{0,2}\b.*\bop(erated?)?\b",
)
_PICKUP = _words(
    r"pick ?up|\bpkp\b|\bstart|\barranq|\.str\b|\bpartida|\banreg|\bdemarr|启动|起动|\bпуск",
    r"^(z[1-5][gp]|m[1-5]p|(50|51|67)[pgqn]\d?)$",  # SEL's elements
)
# What supervises, repeats, sends or blocks a trip, and what starts something else than protection.
_NEITHER = _words(
    r"led\b|alarm|alm\b|superv|\btcs|\btcm|circuit (ok|fail|faul|heal)|coil|monitor|test|reset",
    r"bloc?k|\bblk|bloq|inhib|enab|disab|perm|ready|prep|force|\bsend|\btx|carrier|echo",
    r"fail|\bc?bfp?\d?\b|50 ?bf|\b86|\bk86|lockout|\bar\b|reclos|relig|\b79|osc|record|trig|\bdr\b",
    r"\bуров|\bапв|\bосц|\bомп\b|\bвч\b|запрет|блок|вывод|\bвыв\b|неиспр|失灵|闭锁|重合|录波|位置",
)
# "Line 2" and "Feeder 12" name a bay, but "L2" and "phase 2" may name a pole.
_NUMBERED = re.compile(r"(?!ph|fase|pol)\b([^\W\d]{2,}) ?(\d+)")
_WORD = re.compile(r"[^\W\d]{2,}|\d+")


class Contact(NamedTuple):
    """The rise of a status channel, in the segment's own time."""

    time_s: float
    channel: str


def find_contacts(
    waveforms: Waveforms, start_s: float, stop_s: float
) -> dict[ContactKind, list[Contact]]:
    """The pickups and trips of the line's own bay that rise between two times, oldest first.

    A recorder may hold several bays. A channel is left out if it bears another number than the
    currents do, or if another channel shares more words with the currents' name.
    """
    found: dict[ContactKind, list[Contact]] = {"pickup": [], "trip": []}
    time_s = waveforms.status_time_s
    if time_s is None or not waveforms.status:
        return found
    first, stop = np.searchsorted(time_s, (start_s, stop_s)).tolist()
    first = max(first - 1, 0)
    last = min(first + 1, len(time_s) - 1)
    held = max(round(SETTINGS.min_contact_s / max(time_s[last] - time_s[last - 1], 1e-7)), 1)
    pattern = b"\0" + b"\1" * held
    names = tuple(channel.name for channel in waveforms.status)
    best = {"pickup": 0, "trip": 0}
    for index, kind, shared in _candidates(names, waveforms.current_name):
        if shared < best[kind]:
            continue
        # Bytes are searched several times faster than a short array.
        rise = waveforms.status[index].values[first : stop + held].tobytes().find(pattern)
        if rise >= 0:
            best[kind] = shared
            found[kind].append(Contact(float(time_s[first + rise + 1]), names[index]))
    for contacts in found.values():  # of equals, the plainest name: TRIP before TRIP87
        contacts.sort(key=lambda c: (c.time_s, "trip" not in c.channel.lower(), len(c.channel)))
    return found


@lru_cache(maxsize=256)
def _candidates(names: tuple[str, ...], current_name: str) -> list[tuple[int, ContactKind, int]]:
    """Each pickup or trip, with the words that it shares with the currents; the most first."""
    bay = _spaced(current_name)
    words, numbers = set(_WORD.findall(bay)), dict(_NUMBERED.findall(bay))
    found: list[tuple[int, ContactKind, int]] = []
    for index, name in enumerate(map(_spaced, names)):
        is_trip = re.search(_TRIP, name)
        if not (is_trip or re.search(_PICKUP, name)) or re.search(_NEITHER, name):
            continue
        if all(numbers.get(word, number) == number for word, number in _NUMBERED.findall(name)):
            shared = len(words.intersection(_WORD.findall(name)))
            found.append((index, "trip" if is_trip else "pickup", shared))
    return sorted(found, key=lambda each: -each[2])


def _spaced(name: str) -> str:
    return fold(name).replace("_", " ").replace("-", " ")
