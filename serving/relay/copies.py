"""Copies of records in the state folder. The watched folder itself is never written to."""

import hashlib
import os
import re
import shutil
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from faultcause.serving.delivery import LINE_FILE
from faultcause.serving.relay.settings import SETTINGS
from faultcause.serving.storage import move_durably, storable

REASON_FILE = "reason.txt"

_CHUNK_BYTES = 2**20

Content = Mapping[str, Path | bytes]  # by the name of the copy


class EventCopies:
    """Keeps the files of events, since a recorder may delete them or reuse their names."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def keep(self, event_id: str, content: Content) -> int:
        """Copy an event's files, and return their bytes: 0 if that was not possible."""
        return _copy_all(content, self.folder / event_id)

    def files(self, event_id: str) -> tuple[Path, ...]:
        """The line file first, so that a receiver can score the record as soon as it is whole."""
        paths = (self.folder / event_id).glob("*")
        return tuple(sorted(paths, key=lambda path: (path.name != LINE_FILE, path.name)))

    def discard(self, event_id: str) -> None:
        shutil.rmtree(self.folder / event_id, ignore_errors=True)

    def keep_only(self, event_ids: Collection[str]) -> None:
        for folder in list(self.folder.glob("*")):
            if folder.name not in event_ids:
                self.discard(folder.name)


class SetAside:
    """A folder for each record that could not be scored, with its files and the reason."""

    def __init__(self, state: Path) -> None:
        self.folder = state / "set-aside"

    def add(self, name: str, files: Sequence[Path], reason: str) -> str:
        """Returns the new folder's name, which is the same for the same files."""
        label = re.sub(r"[^\w.-]+", "_", storable(name))[-50:].lstrip(".")
        folder = self.folder / f"{label}-{_digest(name, files)}"
        if not _copy_all({path.name: path for path in files}, folder):
            reason += "\nIt could not be copied here; see the watched folder."
        with suppress(OSError):  # the log has the reason too, and good records must go on
            folder.mkdir(parents=True, exist_ok=True)
            (folder / REASON_FILE).write_text(f"{storable(reason)}\n", encoding="utf-8")
        return folder.name

    def withdraw(self, folder_name: str, files: Sequence[Path]) -> None:
        """Remove a folder, but only if the given files hold every byte that it does."""
        folder = self.folder / folder_name
        originals = {storable(path.name): path for path in files}
        with suppress(OSError):
            copies = [path for path in folder.iterdir() if path.name != REASON_FILE]
            if all(c.name in originals and _starts_with(originals[c.name], c) for c in copies):
                shutil.rmtree(folder)

    def reasons(self) -> dict[str, str]:
        """By folder, newest first."""
        found = []
        for path in self.folder.glob(f"*/{REASON_FILE}"):
            with suppress(OSError):
                text = path.read_text(encoding="utf-8", errors="replace").strip()
                found.append((path.stat().st_mtime_ns, path.parent.name, text))
        return {name: text for _, name, text in sorted(found, reverse=True)}


def _copy_all(content: Content, folder: Path) -> int:
    """Write all the files through to the disk and return their bytes, at least 1; or leave none."""
    shutil.rmtree(folder, ignore_errors=True)  # what an interrupted attempt left
    try:
        folder.parent.mkdir(exist_ok=True)
        size = sum(len(c) if isinstance(c, bytes) else c.stat().st_size for c in content.values())
        if shutil.disk_usage(folder.parent).free < size + SETTINGS.reserve_bytes:
            return 0
        folder.mkdir()
        for name, source in content.items():
            _copy(source, folder / storable(name))
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)
        return 0
    return max(size, 1)


def _copy(source: Path | bytes, target: Path) -> None:
    partial = target.with_name(".part")
    if isinstance(source, bytes):
        partial.write_bytes(source)
    else:
        shutil.copyfile(source, partial)
    move_durably(partial, target)


def _digest(name: str, files: Sequence[Path]) -> str:
    digest = hashlib.sha256(os.fsencode(name))
    for path in files:
        with suppress(OSError), path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()[:12]


def _starts_with(whole: Path, part: Path) -> bool:
    with whole.open("rb") as whole_file, part.open("rb") as part_file:
        while chunk := part_file.read(_CHUNK_BYTES):
            if whole_file.read(len(chunk)) != chunk:
                return False
    return True
