import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from faultcause.datasets import store as _store
from faultcause.datasets.events import simulate_event
from faultcause.datasets.settings import SimulationSettings
from faultcause.datasets.store import count_events, pack, read_events, shards, write_events
from faultcause.pipeline.core.errors import InputError
from faultcause.pipeline.core.line import ChannelChoice, RiskZone, Source, Tower
from support.networks import two_ended


@pytest.fixture(scope="module")
def events():
    line = replace(
        two_ended().line,
        aliases={"N": ("Nørd",)},
        channels={"N": ChannelChoice(("IA", 2, 3))},
        sources={"S": Source(1 + 9j, 2 + 20j)},
        towers=(Tower("T1", "N", 3.0, 40.0, -3.0),),
        risk_zones=(RiskZone("quarry", "N", 1.0, 9.0),),
        theft={"threshold": 0.7},
    )
    others = (SimulationSettings(dc=True), SimulationSettings(line=line))
    return [simulate_event(index, SimulationSettings()) for index in range(24)] + [
        simulate_event(0, settings) for settings in others
    ]


@pytest.fixture
def folder(events, tmp_path, monkeypatch):
    monkeypatch.setattr(_store, "SETTINGS", replace(_store.SETTINGS, events_per_shard=2))
    write_events(map(pack, events[:5]), tmp_path)
    return tmp_path


def test_events_come_back_exactly_and_take_little_room(events, tmp_path):
    assert write_events(map(pack, events), tmp_path) == count_events(tmp_path) == len(events)
    samples = 0
    for written, read in zip(events, read_events(str(tmp_path)), strict=True):
        assert (read.truth, read.line) == (written.truth, written.line)
        for (terminal, ours), (same, theirs) in zip(written.records, read.records, strict=True):
            assert terminal == same
            assert np.array_equal(ours.time_s, theirs.time_s)
            arrays = {"time_s": 0, "analog": 0, "status": 0}
            assert vars(ours) | arrays == vars(theirs) | arrays
            for a, b in zip(ours.analog + ours.status, theirs.analog + theirs.status, strict=True):
                assert np.array_equal(a.values, b.values)
                assert vars(a) | {"values": 0} == vars(b) | {"values": 0}
                samples += len(a.values)
    assert shards(tmp_path)[0].stat().st_size < samples


def test_a_smaller_set_replaces_a_larger_one_and_spares_other_files(events, folder):
    assert len(shards(folder)) == 3
    (folder / "notes.txt").write_text("mine")
    write_events(map(pack, events[:1]), folder)
    assert {path.name for path in folder.iterdir()} == {
        "events.json",
        "notes.txt",
        "shard-00000.zip",
    }


def test_an_interrupted_run_is_not_taken_for_a_whole_one(events, folder):
    def interrupted():
        yield pack(events[0])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_events(interrupted(), folder)
    with pytest.raises(InputError, match="no finished set"):
        count_events(folder)


def test_newer_formats_are_refused(folder):
    with zipfile.ZipFile(shards(folder)[0], "a") as shard:
        shard.comment = b"3"
    with pytest.raises(InputError, match=r"shard-00000\.zip.*version 3.*upgrade"):
        list(read_events(folder))
    (folder / "events.json").write_text(json.dumps({"version": 3}))
    with pytest.raises(InputError, match=r"events\.json.*version 3.*upgrade"):
        shards(folder)


@pytest.mark.parametrize("damage", ["missing", "cut short", "altered"])
def test_a_damaged_shard_is_named(folder, damage):
    path = shards(folder)[1]
    data = path.read_bytes()
    path.unlink()
    if damage != "missing":
        path.write_bytes(data[:9000] + (b"" if damage == "cut short" else b"junk" + data[9004:]))
    with pytest.raises(InputError, match=r"shard-00001\.zip.*simulate"):
        list(read_events(folder))
