"""Tell DICOM files from others by their first bytes. This file alone needs no pydicom."""

from pathlib import Path


def starts_as_dicom(path: Path) -> bool:
    """With the standard's preamble, or as older systems write it, with the first group at once."""
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            head = file.read(132)
    except OSError:
        return False
    return head[128:] == b"DICM" or head[:2] in (b"\2\0", b"\x08\0")
