"""A private, bounded cache of compiled code, so that only the first run waits for the compiler."""

import atexit
import os
import stat
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

MAX_BYTES = 256 * 2**20
_UNREADABLE = "Error reading persistent compilation cache"
_in_use: list[Path | None] = [None]


def cache_root() -> Path | None:
    """NATALITY_CACHE names a folder, or is `off`; otherwise the user's cache folder is used."""
    chosen = os.environ.get("NATALITY_CACHE", "")
    if chosen:
        return None if chosen.lower() in ("off", "0", "false", "no") else Path(chosen)
    usual = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return (
        Path(os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or usual)
        / "natality"
    )


def _private_folder() -> Path | None:
    """Entries are machine code, so a folder that someone else could write to is not used."""
    try:
        root = cache_root()
        if root is None:
            return None
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = root / "compiled"
        folder.mkdir(mode=0o700, exist_ok=True)
        details = folder.stat()
    except (OSError, RuntimeError):
        return None
    if not hasattr(os, "getuid"):  # Windows has neither owners' numbers nor these permissions.
        return folder
    others_may_write = details.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return None if details.st_uid != os.getuid() or others_may_write else folder


def _last_used(path: Path) -> float:
    """Some file systems do not record reads, so the time of writing counts too."""
    details = path.stat()
    return max(details.st_atime, details.st_mtime)


def _trim(folder: Path, limit: int) -> None:
    """Delete the entries unused for longest until the rest fit."""
    with suppress(OSError):
        for path in sorted(folder.glob("*-cache"), key=_last_used, reverse=True):
            limit -= path.stat().st_size
            if limit < 0:
                path.unlink()


def folder_in_use() -> Path | None:
    """The private folder, while caching is on."""
    return _in_use[-1]


@contextmanager
def caching() -> Iterator[None]:
    """Keep the traces of built-in kernels, and all compiled code, on disk."""
    folder = _private_folder()
    _in_use.append(folder)
    try:
        with _caching_compiled_code(folder):
            yield
    finally:
        _in_use.pop()


@contextmanager
def _caching_compiled_code(folder: Path | None) -> Iterator[None]:
    """JAX keys each entry by its own version and the machine, so others' are never loaded."""
    import jax

    if folder is None:
        yield
        return
    if not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX warns of an entry that it cannot read or write, then compiles. Users need not know.
    damaged = False
    show = warnings.showwarning

    def notice(message: Warning | str, *details: object) -> None:
        nonlocal damaged
        damaged |= _UNREADABLE in str(message)
        if "persistent compilation cache" not in str(message):
            show(message, *details)  # type: ignore[arg-type]

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", "Error .* persistent compilation cache")
            warnings.showwarning = notice  # type: ignore[assignment]
            yield
    finally:
        # JAX never replaces an entry, so a damaged one would be compiled again on every run.
        _trim(folder, -1 if damaged else MAX_BYTES)


def enable_cache() -> Path | None:
    """Keep compiled code on disk, as the command line does, so that later sessions start sooner.

    It holds until Python exits, for all of JAX. A folder that JAX was already given is kept.

    Returns:
        The folder, or None if NATALITY_CACHE is `off` or no private folder can be made.
    """
    import jax
    from jax.experimental.compilation_cache import compilation_cache

    session = ExitStack()
    session.enter_context(caching())
    atexit.register(session.close)
    # JAX looks for a folder only once, which may have been before this call.
    compilation_cache.reset_cache()
    folder = jax.config.values["jax_compilation_cache_dir"]
    return Path(folder) if folder else None
