"""Which parameter set a relay runs, and the rules for changing it."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from faultcause.models import (
    ParameterSet,
    bundled_parameter_set,
    parse_parameter_set,
    read_trusted,
    verify,
)
from faultcause.pipeline.core import InputError, to_datetime
from faultcause.serving.relay.database import RelayDatabase, StorageError

_OVERRIDE = "if you mean it, run `faultcause relay install --force` on the relay"


@dataclass(frozen=True)
class ActiveSet:
    """The set in use, which is None if the theft rules must work alone."""

    parameter_set: ParameterSet | None
    bundled: bool = False
    problems: tuple[str, ...] = ()  # why the sets that should have come first are not in use

    @property
    def id(self) -> str | None:
        return self.parameter_set.id if self.parameter_set else None


class InstalledSets:
    """The installed sets form a stack, with the package's own set beneath it.

    The highest one that works is active. So upgrading the package never displaces an installed
    set, unless it can no longer run.
    """

    def __init__(self, database: RelayDatabase) -> None:
        self._database = database
        self._cache: tuple[dict[str, int], ActiveSet] | None = None

    def active(self) -> ActiveSet:
        """Cheap enough to ask for each record, so another process's change counts at once."""
        stack, cache = self._stack(), self._cache
        if cache is None or cache[0] != stack:
            cache = self._cache = (stack, self._first_usable(stack))
        return cache[1]

    def install(self, data: bytes, trust: Path, source: str, *, force: bool = False) -> bool:
        """Activate a set, or raise InputError with the reason. Returns whether anything changed.

        `force` lets in an older or a withdrawn set, but never an untrusted or a failing one.
        """
        verify(data, read_trusted(trust), source)  # first, so that only trusted models are loaded
        candidate = parse_parameter_set(data, source)
        candidate.self_test()
        with self._database.transaction():
            active = self.active()
            if candidate.id == active.id:
                if not (active.bundled or active.problems):
                    return False
            elif not force:
                self._check_order(candidate, active.parameter_set, source)
            self._database.run(
                "REPLACE INTO parameter_sets (position, id, installed_ns, data) "
                "SELECT COALESCE(MAX(position), 0) + 1, ?, ?, ? FROM parameter_sets",
                *(candidate.id, time.time_ns(), data),
            )
        return True

    def roll_back(self) -> str:
        """Withdraw the set installed last, and return its id."""
        with self._database.transaction():
            last = next(iter(self._stack()), None)
            if last is None:
                raise InputError(
                    self._database.folder, "nothing to roll back: no installed set is in use"
                )
            self._database.run(
                "UPDATE parameter_sets SET withdrawn_ns = ? WHERE id = ?", time.time_ns(), last
            )
        return last

    def _check_order(self, new: ParameterSet, active: ParameterSet | None, source: str) -> None:
        # Otherwise a fleet's routine push, repeated, would undo an operator's rollback.
        if self._database.run("SELECT 1 FROM parameter_sets WHERE id = ? AND withdrawn_ns", new.id):
            raise InputError(source, f"set {new.id} was rolled back here; {_OVERRIDE}")
        if active and new.created_ns < active.created_ns:
            raise InputError(
                source, f"set {_dated(new)} is older than the active {_dated(active)}; {_OVERRIDE}"
            )

    def _stack(self) -> dict[str, int]:
        """The position of each set by its id, highest first."""
        rows = self._database.run(
            "SELECT id, position FROM parameter_sets WHERE withdrawn_ns IS NULL ORDER BY 2 DESC"
        )
        return {row["id"]: row["position"] for row in rows}

    def _first_usable(self, stack: Iterable[str]) -> ActiveSet:
        loaders: list[Callable[[], ParameterSet]] = [partial(self._load, name) for name in stack]
        loaders.append(bundled_parameter_set)
        problems: list[str] = []
        for load in loaders:
            try:
                parameter_set = load()
                parameter_set.self_test()
            except StorageError:
                raise  # says nothing about the set
            except InputError as error:
                problems.append(str(error))
            else:
                return ActiveSet(parameter_set, load is bundled_parameter_set, tuple(problems))
        return ActiveSet(None, problems=tuple(problems))

    def _load(self, set_id: str) -> ParameterSet:
        (row,) = self._database.run("SELECT data FROM parameter_sets WHERE id = ?", set_id)
        return parse_parameter_set(row["data"], f"parameter set {set_id}")


def _dated(parameter_set: ParameterSet) -> str:
    return f"{parameter_set.id} ({to_datetime(parameter_set.created_ns):%Y-%m-%d %H:%M:%S} UTC)"
