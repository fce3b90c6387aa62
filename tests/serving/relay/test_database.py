import sqlite3
from contextlib import closing

import pytest

from faultcause.pipeline.core.errors import InputError
from faultcause.serving.relay.database import (
    FILE_NAME,
    MIGRATIONS,
    RelayDatabase,
    StorageError,
    claim,
    is_claimed,
    open_existing,
)

ADD_COLUMN = "ALTER TABLE identity ADD COLUMN bay TEXT DEFAULT 'E01'"


@pytest.fixture
def state(tmp_path):
    with closing(RelayDatabase(tmp_path)) as database:
        database.run("INSERT INTO identity VALUES ('north', 'line')")
    return tmp_path


def identity(state, migrations=MIGRATIONS):
    with closing(RelayDatabase(state, migrations)) as database:
        return [tuple(row) for row in database.run("SELECT * FROM identity")]


def test_a_later_release_migrates_the_file_once_and_an_earlier_one_refuses_it(state):
    for _ in range(2):
        assert identity(state, (*MIGRATIONS, (ADD_COLUMN,))) == [("north", "line", "E01")]
    with pytest.raises(InputError, match="upgrade faultcause"):
        RelayDatabase(state)


def test_a_migration_that_fails_leaves_the_file_as_it_was(state):
    with pytest.raises(StorageError):
        RelayDatabase(state, (*MIGRATIONS, (ADD_COLUMN, "DROP TABLE absent")))
    assert identity(state) == [("north", "line")]


def test_a_transaction_keeps_other_writers_out_from_its_start(state):
    with closing(RelayDatabase(state)) as database, database.transaction():
        other = sqlite3.connect(state / FILE_NAME, timeout=0)
        with closing(other), pytest.raises(sqlite3.OperationalError, match="locked"):
            other.execute("DELETE FROM identity")


def test_a_damaged_file_is_reported_and_left_alone(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"damaged" * 1000)
    with pytest.raises(StorageError, match="backup"):
        RelayDatabase(tmp_path)
    assert (tmp_path / FILE_NAME).read_bytes() == b"damaged" * 1000


def test_a_mistyped_folder_does_not_become_a_state(tmp_path):
    with pytest.raises(InputError, match="no relay keeps its state here"):
        open_existing(tmp_path / "typo")
    assert not (tmp_path / "typo").exists()


def test_only_one_agent_can_claim_a_state(state):
    with claim(state):
        assert is_claimed(state)
        with pytest.raises(InputError, match="another agent"), claim(state):
            pass
    assert not is_claimed(state)
