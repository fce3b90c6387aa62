"""The tables of imports. A change here needs a new revision in the hub's `migrations/versions`."""

from datetime import datetime
from typing import Any, Literal

from sqlalchemy import DateTime, Double, ForeignKey, Index, Text
from sqlalchemy.orm import Mapped, mapped_column

from faultcause.serving.hub.tables import BaseRow, now

ImportKind = Literal["register", "archive", "log"]
ImportState = Literal["waiting", "running", "watching", "done", "failed", "stopped"]
FileState = Literal["waiting", "imported", "known", "left out", "no record"]
MatchState = Literal["proposed", "confirmed", "unused"]


class ImportRow(BaseRow):
    __tablename__ = "imports"

    id: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[ImportKind] = mapped_column(Text)
    name: Mapped[str]  # of the file that was sent; or else the path on the hub's machine
    was_sent: Mapped[bool]
    towers_name: Mapped[str | None]
    watch: Mapped[bool] = mapped_column(default=False)
    options: Mapped[dict[str, Any]]  # an `ImportOptions`
    started_by: Mapped[str]
    started_at: Mapped[datetime] = mapped_column(default=now)
    finished_at: Mapped[datetime | None]  # of a watched folder, its last look
    state: Mapped[ImportState] = mapped_column(Text, default="waiting", index=True)
    stage: Mapped[str] = mapped_column(default="")
    done: Mapped[int] = mapped_column(default=0)
    total: Mapped[int] = mapped_column(default=0)
    crashes: Mapped[int] = mapped_column(default=0)  # starts since it last made progress
    problem: Mapped[str | None]
    result: Mapped[dict[str, Any]] = mapped_column(default=dict)  # counts, by kind of import

    @property
    def is_busy(self) -> bool:
        return self.state in ("waiting", "running")


class _OfImport(BaseRow):
    __abstract__ = True

    id: Mapped[int] = mapped_column(primary_key=True)
    import_id: Mapped[int] = mapped_column(ForeignKey("imports.id", ondelete="CASCADE"))


class NoteRow(_OfImport):
    """A bad row of a register or a log, or a warning about the file."""

    __tablename__ = "import_notes"
    __table_args__ = (Index("ix_import_notes_kind", "import_id", "is_warning", "id"),)

    is_warning: Mapped[bool]
    file: Mapped[str | None]
    row: Mapped[int | None]
    message: Mapped[str]


class LineCodeRow(BaseRow):
    """What a register would call a line's file. Logs and folders often name the line by it."""

    __tablename__ = "line_codes"

    line: Mapped[str] = mapped_column(
        ForeignKey("lines.name", ondelete="CASCADE"), primary_key=True
    )
    code: Mapped[str]


class FileRow(_OfImport):
    """One record of an archive, and what became of it. These rows are the checkpoint."""

    __tablename__ = "import_files"
    __table_args__ = (
        Index("ix_import_files_arrival", "import_id", "arrival"),
        Index("ix_import_files_time", "import_id", "start_s"),
        Index("ix_import_files_work", "import_id", "state", "line", "line_file", "start_s", "id"),
    )

    arrival: Mapped[str]  # a digest of the name on disk, which a zip's records share
    stamp: Mapped[str]  # changes whenever those files do
    path: Mapped[bytes]  # within the archive; a file's name need not be text
    state: Mapped[FileState] = mapped_column(Text)
    is_news: Mapped[bool]  # it came into a folder that was being watched
    is_whole: Mapped[bool]  # it was read, and held all its samples
    line: Mapped[str]
    line_file: Mapped[str]
    terminal: Mapped[str]
    start_s: Mapped[float] = mapped_column(Double)  # infinite if it has no date
    # Its station and device, and its terminal on each line that it fits; for its far end to decide.
    recording: Mapped[dict[str, Any] | None]
    problem: Mapped[str | None]  # or, if it was not left out, a doubt about its line


class OutageRow(_OfImport):
    """One row of an outage log."""

    __tablename__ = "outages"
    __table_args__ = (Index("ix_outages_order", "import_id", "id"),)

    row: Mapped[int]
    logged_at: Mapped[datetime] = mapped_column(DateTime)
    logged_line: Mapped[str]
    words: Mapped[str]
    reason: Mapped[str | None]  # why it gave no label
    detail: Mapped[str]
    # For the priors. An outage of several rows has these on its first.
    cause: Mapped[str | None]
    time: Mapped[datetime | None] = mapped_column(DateTime)  # by the recorders' clocks
    line: Mapped[str | None]  # its name in its file


class PhraseRow(_OfImport):
    """One of a log's words for a cause."""

    __tablename__ = "log_phrases"
    __table_args__ = (Index("ix_log_phrases_order", "import_id", "id"),)

    words: Mapped[str]
    rows: Mapped[int]
    cause: Mapped[str]  # as it was taken when the log was matched; blank if it is not known


class MatchRow(_OfImport):
    """What a log says of one incident of its period, or why it says nothing."""

    __tablename__ = "log_matches"
    __table_args__ = (Index("ix_log_matches_state", "import_id", "state", "id"),)

    incident_id: Mapped[int]
    other_ends: Mapped[list[Any]]  # incidents of the same fault, which their clocks kept apart
    state: Mapped[MatchState] = mapped_column(Text)
    reason: Mapped[str | None]  # why it is unused
    rows: Mapped[str]
    words: Mapped[str]
    cause: Mapped[str | None]  # None where the log gives only a place
    tower: Mapped[str | None]
    terminal: Mapped[str | None]
    distance_km: Mapped[float | None] = mapped_column(Double)


class CauseWordRow(BaseRow):
    """An administrator's meaning for a phrase. It holds for every log."""

    __tablename__ = "cause_words"

    key: Mapped[str] = mapped_column(primary_key=True)  # the phrase without case or accents
    cause: Mapped[str]
