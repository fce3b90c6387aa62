from contextlib import closing
from dataclasses import replace

import pytest

from faultcause.models.parameter_set import bundled_parameter_set
from faultcause.models.signing import generate_keys
from faultcause.pipeline.core.errors import InputError
from faultcause.serving.relay import sets as sets_module
from faultcause.serving.relay.database import RelayDatabase
from faultcause.serving.relay.sets import InstalledSets
from support.relay import DAY_NS, signed_set


class Rig:
    def __init__(self, database):
        self.database, self.sets = database, InstalledSets(database)
        self.key, self.trust = generate_keys(database.folder / "keys")

    def id(self, days):
        return signed_set(self.key, days)[0]

    def install(self, days, force=False, **changes):
        _, data = signed_set(self.key, days, **changes)
        return self.sets.install(data, self.trust, "set", force=force)

    def restart(self):
        return InstalledSets(self.database).active()


@pytest.fixture
def rig(tmp_path):
    with closing(RelayDatabase(tmp_path)) as database:
        yield Rig(database)


def upgrade_package(monkeypatch, days):
    bundled = bundled_parameter_set()
    newer = replace(bundled, created_ns=bundled.created_ns + days * DAY_NS)
    monkeypatch.setattr(sets_module, "bundled_parameter_set", lambda: newer)
    return newer.id


def test_a_new_relay_runs_the_bundled_set_and_takes_it_signed(rig):
    assert (rig.sets.active().id, rig.sets.active().bundled) == (rig.id(0), True)
    assert [rig.install(0), rig.install(0)] == [True, False]
    assert (rig.restart().id, rig.restart().bundled) == (rig.id(0), False)


def test_an_older_set_gets_in_only_by_force(rig):
    rig.install(2)
    with pytest.raises(InputError, match="older than the active"):
        rig.install(1)
    assert rig.sets.active().id == rig.id(2)
    rig.install(1, force=True)
    assert rig.sets.active().id == rig.id(1)


def test_a_failing_set_does_not_get_in_even_by_force(rig):
    with pytest.raises(InputError, match="self-test failed"):
        rig.install(1, force=True, network=b"not a network")
    assert rig.restart().bundled


def test_rollbacks_go_back_one_set_at_a_time(rig):
    rig.install(1)
    rig.install(2)
    other_process = InstalledSets(rig.database)
    assert (other_process.roll_back(), rig.sets.active().id) == (rig.id(2), rig.id(1))
    assert (other_process.roll_back(), rig.sets.active().id) == (rig.id(1), rig.id(0))
    with pytest.raises(InputError, match="nothing to roll back"):
        other_process.roll_back()


def test_a_repeated_push_does_not_undo_a_rollback(rig):
    rig.install(1)
    rig.install(3)
    rig.sets.roll_back()
    with pytest.raises(InputError, match="was rolled back here"):
        rig.install(3)
    assert not rig.install(1)
    assert rig.install(2)  # older than the withdrawn set, but not than the active one
    assert rig.install(3, force=True)
    assert not rig.install(3)


def test_an_upgrade_changes_the_set_only_where_none_was_installed(rig, monkeypatch):
    rig.install(1)
    newer = upgrade_package(monkeypatch, days=10)
    assert rig.restart().id == rig.id(1)
    assert rig.install(2)
    for _ in range(2):
        rig.sets.roll_back()
    assert rig.restart().id == newer


def test_a_set_that_fails_gives_way_and_no_longer_bars_older_ones(rig):
    rig.install(1)
    rig.install(5)
    rig.database.run("UPDATE parameter_sets SET data = x'00' WHERE id = ?", rig.id(5))
    rig.sets = InstalledSets(rig.database)
    active = rig.sets.active()
    assert active.id == rig.id(1)
    assert rig.id(5) in active.problems[0]
    assert rig.install(2)
    assert rig.sets.active().problems == ()


def test_a_set_damaged_on_disk_is_mended_by_pushing_it_again(rig):
    rig.install(1)
    rig.database.run("UPDATE parameter_sets SET data = x'00'")
    rig.sets = InstalledSets(rig.database)
    assert rig.install(1)
    assert rig.sets.active().id == rig.id(1)


def test_with_no_usable_set_there_is_none_until_one_is_installed(rig, monkeypatch):
    broken = replace(bundled_parameter_set(), network=b"not a network")
    monkeypatch.setattr(sets_module, "bundled_parameter_set", lambda: broken)
    active = rig.sets.active()
    assert active.parameter_set is None
    assert "self-test failed" in active.problems[0]
    assert rig.install(-1)
