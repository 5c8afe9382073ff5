"""Where compiled kernels are kept between runs.

Numba's own cache has an index that points to numbered files, and writes the two separately. If one
write fails, or two ranks interleave theirs, the index points to another kernel's code for good.
Here there is no index. Each kernel is one file that appears at once, and that carries a digest of
its code together with all that the code was compiled from. Any other file is a miss.
"""

import hashlib
import pickle
import re
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (feuot[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(path: Path) -> tuple[str, frozenset[Path]]:
    """A module's text, and the files of feuot's that it imports."""
    text = path.read_text("utf-8")
    names = [
        name
        for module, members in _IMPORT.findall(text)
        for name in (module, *(f"{module}.{member}" for member in re.findall(r"\w+", members)))
    ]
    files = {_ROOT / f"{name.replace('.', '/')}.py" for name in names}
    return text, frozenset(filter(Path.is_file, files))


@cache
def _fingerprint(path: Path) -> bytes:
    """A digest of a module and of all that it imports from feuot, which its kernels compile in."""
    reached, unread = set[Path](), {path}
    while unread:
        reached |= unread
        unread = {imported for each in unread for imported in _source(each)[1]} - reached
    texts = [numba.__version__, *(_source(each)[0] for each in sorted(reached))]
    return hashlib.sha256("\0".join(texts).encode()).digest()


class _KernelFiles:
    """Stands in for Numba's index and data files of one function."""

    def __init__(self, stem: Path, fingerprint: bytes) -> None:
        self._stem, self._fingerprint = stem, fingerprint

    def _path(self, key: object) -> Path:
        return Path(f"{self._stem}.{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}.nbc")

    def _seal(self, content: bytes) -> bytes:
        return hashlib.sha256(self._fingerprint + content).digest()

    def load(self, key: object) -> Any:
        stored = self._path(key).read_bytes()
        seal, content = stored[: len(self._fingerprint)], stored[len(self._fingerprint) :]
        if seal != self._seal(content):
            return None
        stored_key, data = pickle.loads(content)
        return data if stored_key == key else None

    def save(self, key: object, data: object) -> None:
        content, partial = dumps((key, data)), Path(f"{self._stem}.{uuid.uuid4().hex}.tmp")
        try:
            partial.write_bytes(self._seal(content) + content)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)

    def flush(self) -> None:
        """There is no index to clear."""


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Takes a file that cannot be read for a miss, and one that cannot be written for no loss."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stem = Path(self.cache_path, self._impl.filename_base)
        self._cache_file = _KernelFiles(stem, _fingerprint(Path(function.__code__.co_filename)))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function for this signature, or None."""
        with suppress(Exception):
            # Numba's own method first imports all that a compilation would need.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Keep the compiled function, if that can be done."""
        with suppress(Exception):
            super().save_overload(sig, data)
