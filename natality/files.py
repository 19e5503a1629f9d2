"""Writing files whole or not at all."""

import os
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path

from natality.errors import InputError

PathLike = str | os.PathLike[str]


def write_files(contents: Mapping[Path, bytes], protect: Iterable[PathLike] = ()) -> None:
    """Write every file under a temporary name, then rename them all.

    Nothing is written if one of them is among the files to `protect`.
    """
    inputs = [Path(path) for path in protect if Path(path).exists()]
    for path in contents:
        if path.exists() and any(path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input and would be overwritten. Choose another --out.")
        if path.is_dir():
            raise InputError(f"{path} is a folder, where a file is to be written.")
    # A rename is atomic only within one file system, so each file is staged beside its place.
    staged = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex}.part") for path in contents}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path].write_bytes(content)
        for path, temporary in staged.items():
            temporary.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        for temporary in staged.values():
            if temporary.exists():
                temporary.unlink()


def remove_files(paths: Iterable[Path], protect: Iterable[PathLike] = ()) -> None:
    """Remove every file but those to `protect`."""
    inputs = [Path(path) for path in protect if Path(path).exists()]
    for path in paths:
        try:
            if path.exists() and not any(path.samefile(source) for source in inputs):
                path.unlink()
        except OSError as error:
            raise InputError(
                f"{path} is outdated and cannot be removed: {error.strerror}."
            ) from None
