"""The lines that a relay serves, and which of them a record belongs to."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from faultcause.pipeline.core import InputError, Line, Record, unknown_name
from faultcause.pipeline.formats import read_line
from faultcause.serving.delivery import Origin
from faultcause.serving.line_matching import LineEnd, ends_at, named_in, read_lines
from faultcause.serving.relay.settings import AgentOptions


@dataclass(frozen=True)
class RelaySetup(Origin):
    """The relay with its line files, and its terminal if that is fixed."""

    line_files: Mapping[str, bytes]  # by the line's name
    terminal: str | None

    @property
    def line_names(self) -> list[str]:
        return [line.name for line in self.lines]

    def ends_of(self, record: Record, name: str) -> list[LineEnd]:
        """The record's line and terminal; several for a recorder that is wired to several lines.

        Raises:
            InputError: That cannot be told. A guess would send a crew to the wrong line.
        """
        ends = ends_at(record.station, self.lines, record.cfg_station)
        if self.terminal:
            ends = [(line, self.terminal) for line in self.lines]
        if not ends:
            terminals = dict.fromkeys(end for line in self.lines for end in line.terminals)
            raise InputError(
                record.source,
                f"its station {record.station!r} is none of the terminals "
                f"({', '.join(terminals)}); start the relay with --terminal, or add the station "
                "to the line file's aliases",
            )
        ends = named_in(f"{record.station} {record.device} {name}", ends)
        if len(ends) == 1:
            return ends
        # By name only: a channel's number would fit any recorder.
        names = {channel.name.casefold() for channel in record.analog}
        wired = [end for end in ends if (listed := _listed_currents(*end)) and listed <= names]
        if wired and len({_listed_currents(*end) for end in wired}) == len(wired):
            return wired
        raise InputError(
            record.source,
            f"it may be of several lines ({', '.join(line.name for line, _ in ends)}); put the "
            "line's name in the record's folder or file name, or name each line's currents under "
            "[channels] in its line file",
        )


def _listed_currents(line: Line, terminal: str) -> frozenset[str | int]:
    listed = line.channels[terminal].currents if terminal in line.channels else ()
    return frozenset(each.casefold() if isinstance(each, str) else each for each in listed)


def read_setup(options: AgentOptions) -> RelaySetup:
    """Read the line files. Raises `InputError` if they cannot serve together."""
    lines = read_lines(options.lines) if options.lines.is_dir() else (read_line(options.lines),)
    files: dict[str, bytes] = {}
    for line in lines:
        if options.terminal not in (None, *line.terminals):
            cause = unknown_name("terminal", str(options.terminal), line.terminals)
            raise InputError(line.source, cause)
        if line.name in files:
            raise InputError(
                line.source, f"another line is called {line.name!r} too; give each its own name"
            )
        files[line.name] = Path(line.source).read_bytes()
    return RelaySetup(options.name, lines, files, options.terminal)
