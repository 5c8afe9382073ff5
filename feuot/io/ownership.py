"""Which files feuot may replace or remove: those that it wrote, and that are still as it left them.

A folder's `.feuot` holds one small record for each file that feuot wrote into it, with the file's
size and a digest of its content. So a copy of the folder keeps its records, and jobs that share a
folder never write the same record. Files of the releases that kept no records are recognised by
their content (`earlier_files`).

Nothing here communicates. A file is given as a folder, and a name that may lie in a subfolder.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from feuot.errors import InputError
from feuot.io import earlier_files

RECORDS = ".feuot"
FORMAT, VERSION = "feuot file record", 1

BLOCK, BLOCKS = 2**16, 64
"""The digest of a larger file covers so many evenly spaced blocks of so many bytes."""


def _identity(path: Path) -> str:
    size, digest = path.stat().st_size, hashlib.sha256()
    with path.open("rb") as file:
        for block in range(BLOCKS):
            file.seek(max(block * BLOCK, block * (size - BLOCK) // (BLOCKS - 1)))
            digest.update(file.read(BLOCK))
    return f"{size} {digest.hexdigest()}"


def _record_path(folder: Path, name: str) -> Path:
    return folder / RECORDS / f"{name.replace('/', '%')}.json"


def _record(folder: Path, name: str) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = dict(json.loads(_record_path(folder, name).read_bytes()))
        if record["format"] == FORMAT and isinstance(record["contents"], list):
            return record
    return None


def is_own(folder: Path, name: str) -> bool:
    """Whether feuot wrote this file. A link, like a folder, is always the user's."""
    path = folder / name
    if path.is_symlink() or not path.is_file() or not os.access(path, os.R_OK):
        return False
    record = _record(folder, name)
    if record is None:
        return earlier_files.is_recognised(path)
    return _identity(path) in record["contents"] or earlier_files.is_archive(path)


def _is_among(path: Path, inputs: Collection[Path]) -> bool:
    return path.exists() and any(each.exists() and path.samefile(each) for each in inputs)


def require_free(
    folder: Path, names: Iterable[str], inputs: Collection[Path] = (), named: bool = False
) -> None:
    """Refuse to write these files if that would replace an input, or anything of the user's.

    Args:
        folder: Where they go.
        names: The files.
        inputs: The files that the run reads.
        named: Whether the caller chose the names. An empty file, as `tempfile` makes one, may
            then be filled.
    """
    for name in names:
        path, record = folder / name, _record_path(folder, name)
        if _is_among(path, inputs):
            raise InputError(f"{path} is an input, and would be replaced; write somewhere else")
        blank = named and not path.is_symlink() and path.is_file() and path.stat().st_size == 0
        obstacles = [each for each in (path.parent, record.parent) if not each.is_dir()]
        obstacles += [] if blank or is_own(folder, name) else [path]
        obstacles += [] if _record(folder, name) else [record]
        for obstacle in filter(os.path.lexists, obstacles):
            raise InputError(
                f"{obstacle} is in the way: feuot did not write it, or it has been changed, "
                "truncated or damaged since. Move it away, or write somewhere else"
            )


def enter(folder: Path, name: str, new: Path, named: bool) -> None:
    """Record a staged file just before it is renamed. The file that it replaces stays on record.

    That covers a process that is killed in between.

    Args:
        folder: The folder that keeps the record.
        name: The file's name in it.
        new: The staged file.
        named: Whether the user chose the name.
    """
    contents = [_identity(new), *([_identity(folder / name)] if is_own(folder, name) else [])]
    record = {"format": FORMAT, "version": VERSION, "contents": contents, "named": named}
    (folder / RECORDS).mkdir(exist_ok=True)
    (staged := new.with_name(".record")).write_text(json.dumps(record) + "\n")
    shutil.move(staged, _record_path(folder, name))


def remove(folder: Path, name: str, inputs: Collection[Path] = ()) -> None:
    """Delete a file, if it is feuot's own, is no input, and was not asked for by name."""
    path, record = folder / name, _record(folder, name)
    if is_own(folder, name) and not (record or {}).get("named") and not _is_among(path, inputs):
        path.unlink()
    if record is not None and not os.path.lexists(path):
        _record_path(folder, name).unlink()
        with suppress(OSError):  # unless it is empty
            (folder / RECORDS).rmdir()
