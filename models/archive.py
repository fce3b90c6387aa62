"""The container of a parameter set: a zip whose manifest holds the hash of every other member."""

import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

from faultcause.pipeline.core import InputError

FORMAT = 2  # format 1 has `calendar`, the history's hours and months, in place of `priors`
MANIFEST = "manifest.json"
SIGNATURE = "signature"  # over the manifest's bytes; checking it is the signing module's job

# Many times the size of a real set, yet harmless to unpack on a relay.
MAX_BYTES = 16 * 2**20
_MAX_MEMBERS = 16
_FIXED_DATE = (1980, 1, 1, 0, 0, 0)  # so that equal sets are equal files


def with_manifest(fields: Mapping[str, Any], members: Mapping[str, bytes]) -> dict[str, bytes]:
    """The members, preceded by a manifest of the fields and the members' hashes."""
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in members.items()}
    manifest = {"format": FORMAT, **fields, "sha256": hashes}
    return {MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode(), **members}


def pack(members: Mapping[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in members.items():
            entry = zipfile.ZipInfo(name, _FIXED_DATE)
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def unpack(data: bytes, source: str) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest's fields, and every member but the signature, checked against its hash."""
    members = _unzip(data, source)
    members.pop(SIGNATURE, None)
    try:
        manifest = json.loads(members[MANIFEST], parse_constant=_refuse_constant)
        version, hashes = int(manifest["format"]), manifest.get("sha256")
    except (KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(source, f"not a parameter set: it has no readable {MANIFEST}") from None
    if version > FORMAT:
        raise InputError(
            source,
            f"this parameter set has format {version} and this release reads up to {FORMAT}; "
            "upgrade faultcause",
        )
    found = {n: hashlib.sha256(m).hexdigest() for n, m in members.items() if n != MANIFEST}
    if found != hashes:
        raise InputError(
            source, "the parameter set is damaged: its content does not match its hashes"
        )
    return manifest, members


def _unzip(data: bytes, source: str) -> dict[str, bytes]:
    too_large = InputError(source, f"not a parameter set: it holds over {MAX_BYTES >> 20} MB")
    if len(data) > MAX_BYTES:
        raise too_large
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = archive.infolist()
            if sum(entry.file_size for entry in entries) > MAX_BYTES:
                raise too_large
            if not _plain(entries):
                raise InputError(source, "not a parameter set, but some other zip file")
            return {entry.filename: _read(archive, entry) for entry in entries}
    except (zipfile.BadZipFile, zlib.error, EOFError, OverflowError, RuntimeError, ValueError):
        raise InputError(
            source, "not a parameter set, or a damaged one; copy the .fcps file again"
        ) from None


def _plain(entries: list[zipfile.ZipInfo]) -> bool:
    # With a repeated name, two readers could disagree about which member counts.
    distinct = len({entry.filename for entry in entries}) == len(entries) <= _MAX_MEMBERS
    bounded = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # other methods unpack without a limit
    return distinct and all(entry.compress_type in bounded for entry in entries)


def _read(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bytes:
    with archive.open(entry) as member:
        return member.read(entry.file_size + 1)


def _refuse_constant(name: str) -> float:
    raise ValueError(name)
