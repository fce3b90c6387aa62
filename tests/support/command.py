"""Run the installed command as a user would."""

import subprocess
import sysconfig
from pathlib import Path

FAULTCAUSE = str(Path(sysconfig.get_path("scripts")) / "faultcause")


def run(*words, **options):
    return subprocess.run(
        [FAULTCAUSE, *map(str, words)], capture_output=True, text=True, timeout=600, **options
    )
