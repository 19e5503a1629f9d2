"""Built-in kernels on disk, found by name so that a later run need not trace them.

A name is a digest of all that tracing depends on. Whatever cannot be named in full, such as a
closure or a user's own `Model`, has no name and is traced in each process. An entry that is
missing, damaged or stale is as good as none.
"""

import hashlib
import io
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import jax

import natality
from natality.engine.batch.cache import folder_in_use
from natality.errors import InputError
from natality.files import write_files

Entry = TypeVar("Entry")

# A kernel may run the code of these, so their versions are part of its name.
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "numpyro", "optax", "scipy")
_KNOWN = {"natality", "builtins", "collections", "copyreg", "functools", *_LIBRARIES}
_PACKAGE = Path(__file__).parents[2]


class _Namer(pickle.Pickler):
    """Writes values whole, and classes and functions by name if we know their source."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        # With no memo, equal values give equal bytes, whether or not they are one object.
        self.fast = True

    def reducer_override(self, value: Any) -> Any:
        if hasattr(value, "__qualname__"):
            module = getattr(value, "__module__", None) or ""
            if module.partition(".")[0] not in _KNOWN:
                raise pickle.PicklingError(f"{module} may change without our knowing")
        return NotImplemented


@cache
def _code() -> tuple[bytes, list[Path]]:
    """A digest of the package's source and the libraries' versions, and the files that it read."""
    sources = sorted(_PACKAGE.rglob("[!.]*.py"), key=str)
    hashed = hashlib.sha256(sys.version.encode())
    for library in _LIBRARIES:
        # It holds the version, and is far quicker to hash than to parse.
        described = metadata.distribution(library).read_text("METADATA")
        hashed.update((described or metadata.version(library)).encode())
    for path in sources:
        hashed.update(hashlib.sha256(path.read_bytes()).digest())
    return hashed.digest(), sources


def _is_as_imported() -> bool:
    """A file that has changed since may not be the one that this process runs."""
    _, sources = _code()
    changed = (max(details.st_mtime, details.st_ctime) for details in map(os.stat, sources))
    return max(changed) < natality._IMPORTED_AT


def name_of(*parts: Any) -> str | None:
    """A name for the parts, under this source and JAX's present settings. None if there is none."""
    if folder_in_use() is None:
        return None
    settings = {key: repr(value) for key, value in jax.config.values.items() if "cache" not in key}
    written = io.BytesIO()
    try:
        if not _is_as_imported():
            return None
        _Namer(written).dump(
            (parts, sorted(settings.items()), jax.export.default_export_platform())
        )
    except Exception:  # Pickling runs each object's own code, which may raise anything.
        return None
    digest, _ = _code()
    return hashlib.sha256(digest + written.getvalue()).hexdigest()


def _seal(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def kept(name: str | None, make: Callable[[], Entry]) -> Entry:
    """The entry of that name, which is made and kept if there is no sound one.

    Entries are pickles, which is safe only because no one else can write to the folder.
    """
    folder = folder_in_use()
    if name is None or folder is None:
        return make()
    path = folder / f"kernel-{name}-cache"
    with suppress(Exception):
        stored = io.BytesIO(path.read_bytes())
        seal, content = stored.read(hashlib.sha256().digest_size), stored.read()
        if seal == _seal(name, content):
            return pickle.loads(content)
    entry = make()
    # Tracing imports modules, which may have been edited since the name was given.
    with suppress(OSError, InputError, pickle.PicklingError, AttributeError, TypeError):
        if _is_as_imported():
            content = pickle.dumps(entry)
            write_files({path: _seal(name, content) + content})
    return entry
