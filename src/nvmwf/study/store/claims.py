"""Tell a text file that we wrote from a user's own, or an edited one, at the same path.

Such a file has no room for a stamp. So the checksums of all that we ever wrote under its name are
kept beside it, in a hidden folder.
"""

import json
from pathlib import Path

from nvmwf.study.store.files import digest, read_json, write_text

FOLDER = ".written"


def _record(path: Path) -> Path:
    return path.parent / FOLDER / path.name


def claim(path: Path, draft: Path) -> None:
    """Note that the content of `draft` is ours, before it is put at `path`."""
    written = {*(read_json(_record(path)) or ()), digest(draft)}
    write_text(_record(path), json.dumps(sorted(written)))


def is_claimed(path: Path) -> bool:
    return path.is_file() and digest(path) in (read_json(_record(path)) or ())
