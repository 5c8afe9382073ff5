"""Somewhere to compile into when the usual caches cannot be written."""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path


@cache
def private_folder() -> Path:
    """A folder of this process alone, removed when it ends."""
    folder = Path(tempfile.mkdtemp(prefix="feuot-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
