"""Records of finished work. Work is reused only while its inputs and its outputs are unchanged."""

import hashlib
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._version import __version__
from ..runtime.safe_writes import replacing
from ..runtime.writable import Kind, start_of

_START = re.compile(rb'\{"format_version": \d+, "version": "[^"]+", "key": "[0-9a-f]{64}"')
STAMP_FILE = Kind("a study's record", lambda path: bool(_START.match(start_of(path, 256))))


def key_of(*inputs: Any) -> str:
    """A digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()


def content_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def state_of(paths: Iterable[Path]) -> list[list[Any]]:
    """Name, size and time of change of those files that exist; matrices are too big to hash."""
    found = [(path.name, path.stat()) for path in sorted(paths) if path.is_file()]
    return [[name, status.st_size, status.st_mtime_ns] for name, status in found]


def recall(stamp: Path, key: str, outputs: Iterable[Path]) -> dict[str, Any] | None:
    """What `record` noted, if the work need not be done again."""
    try:
        saved = json.loads(stamp.read_text(encoding="utf-8"))
        current = saved["format_version"] == 1 and saved["key"] == key
        return dict(saved["content"]) if current and saved["outputs"] == state_of(outputs) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def record(
    stamp: Path, key: str, outputs: Iterable[Path], content: dict[str, Any]
) -> dict[str, Any]:
    """Note that `outputs` were made from the inputs behind `key`. Returns `content`."""
    saved = {"format_version": 1, "version": __version__, "key": key, "outputs": state_of(outputs)}
    with replacing(stamp, kind=STAMP_FILE) as temporary:
        Path(temporary).write_text(json.dumps(saved | {"content": content}), encoding="utf-8")
    return content
