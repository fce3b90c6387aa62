import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from faultcause.pipeline.core.errors import InputError
from faultcause.serving.hub import labels
from faultcause.serving.hub.hub import open_hub
from faultcause.serving.hub.tables import BaseRow, CauseRow
from support.relay import free_port


def test_the_migrations_make_exactly_the_tables(each_database, hub):
    with hub.database.read() as session:
        # The search index differs by database, and test_findings.py holds it.
        options = {"include_name": lambda name, *_: not (name or "").startswith("search_")}
        context = MigrationContext.configure(session.connection(), opts=options)
        assert compare_metadata(context, BaseRow.metadata) == []


def test_opening_again_keeps_data_and_keys(each_database, hub, database_url):
    labels.add_cause(hub, "test", "ice")
    key, sealed = hub.public_key.read_bytes(), hub.vault.encrypt(b"token")
    again = open_hub(hub.folder.path, database_url)
    assert "ice" in labels.list_causes(again)
    assert (again.public_key.read_bytes(), again.vault.decrypt(sealed)) == (key, b"token")
    again.database.close()


def test_a_write_that_fails_leaves_nothing(each_database, hub):
    with pytest.raises(ZeroDivisionError), hub.database.write() as session:
        session.add(CauseRow(name="ice"))
        session.flush()
        raise ZeroDivisionError
    assert "ice" not in labels.list_causes(hub)


def test_a_newer_schema_is_refused(each_database, hub, database_url):
    with hub.database.write() as session:
        session.execute(text("UPDATE alembic_version SET version_num = '999'"))
    with pytest.raises(InputError, match="schema 999, from a newer faultcause"):
        open_hub(hub.folder.path, database_url)


@pytest.mark.parametrize(
    ("url", "said"),
    [
        ("not a url", "is not a database URL"),
        ("mysql://hub:secret@127.0.0.1/hub", "is not a database that the hub can use"),
        ("postgresql://hub:secret@127.0.0.1:{port}/hub", "cannot open the database"),
    ],
)
def test_an_unusable_database_is_explained_without_its_password(tmp_path, url, said):
    with pytest.raises(InputError, match=said) as refusal:
        open_hub(tmp_path, url.format(port=free_port()))
    assert "secret" not in str(refusal.value)


def test_a_file_that_is_no_database_is_refused_and_left_alone(tmp_path):
    (tmp_path / "hub.sqlite").write_text("notes " * 100)
    with pytest.raises(InputError, match="not a database"):
        open_hub(tmp_path)
    assert (tmp_path / "hub.sqlite").read_text() == "notes " * 100
