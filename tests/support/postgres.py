"""A real PostgreSQL server of the tests' own, on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.relay import free_port

INITDB = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default="")


@contextmanager
def postgres_server():
    """Its URL, which lacks only a database's name."""
    if not INITDB:
        pytest.skip("PostgreSQL is not installed")
    # PostgreSQL refuses to run as root, and its user cannot enter pytest's folders.
    user = "postgres" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(tool, *words):
            words = [Path(INITDB).resolve().with_name(tool), "--pgdata=data", *words]
            subprocess.run(words, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        port = free_port()
        run("initdb", "--no-sync", "--auth=trust", "--username=hub", "--encoding=UTF8")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -F"
        run("pg_ctl", "start", "--wait", "--log=log.txt", f"--options={options}")
        try:
            yield f"postgresql://hub@127.0.0.1:{port}/"
        finally:
            run("pg_ctl", "stop", "--wait", "--mode=immediate")
