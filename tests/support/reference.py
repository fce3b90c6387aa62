"""Reference records, which stay outside the project because most state no licence."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
REFERENCE = Path(os.environ.get("FAULTCAUSE_REFERENCE", ROOT.parent / "shared"))

needs_reference = pytest.mark.skipif(
    not (REFERENCE / "cases").is_dir(),
    reason="the reference cases are absent; set FAULTCAUSE_REFERENCE to their folder",
)


def cases(*groups):
    """Parametrise a test by `case`, the folder of each reference case in the groups."""
    folders = [path for group in groups for path in sorted(REFERENCE.glob(f"cases/*/{group}-*"))]
    values = folders or [pytest.param(None, marks=needs_reference)]
    return pytest.mark.parametrize("case", values, ids=lambda path: path.name if path else "absent")


def truth(case):
    return json.loads((case / "truth.json").read_text(encoding="utf-8"))
