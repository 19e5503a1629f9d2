"""Finished chunks on disk, so that an interrupted run resumes."""

import io
import json
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from natality.analyses.result import Provenance
from natality.errors import FitError, InputError
from natality.files import PathLike, write_files

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"
_OWN_FILE = re.compile(r"\.?([0-9a-f]{64}\.npz|checkpoint\.json)(\.\w+\.part)?")


class Checkpoint:
    """A folder of chunks, each named by a digest of its inputs, and the run that they belong to."""

    def __init__(self, folder: Path, provenance: Provenance) -> None:
        self.folder = folder
        run = {"data": provenance.input_sha256, "seed": provenance.seed, **provenance.options}
        self.manifest = json.dumps({"format_version": FORMAT_VERSION, "run": run})
        if (folder / _MANIFEST).exists():
            self._check(json.loads(self.manifest)["run"])

    def _check(self, run: dict[str, object]) -> None:
        try:
            saved = json.loads((self.folder / _MANIFEST).read_text())["run"]
            changed = [name for name in saved if name in run and saved[name] != run[name]]
            changed = changed or ["command"] * any(name not in run for name in saved)
        except (OSError, ValueError, KeyError, TypeError):
            changed = ["format"]
        if changed:
            raise InputError(
                f"{self.folder} holds the checkpoint of an unfinished run that differs in: "
                f"{', '.join(changed)}. Repeat that run, delete the folder, or choose another "
                "--out."
            )

    def get(self, digest: str) -> list[np.ndarray] | None:
        """A damaged chunk counts as missing, and is computed again."""
        try:
            with np.load(io.BytesIO((self.folder / f"{digest}.npz").read_bytes())) as saved:
                return [saved[name] for name in saved.files]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, digest: str, arrays: list[np.ndarray]) -> None:
        if not (self.folder / _MANIFEST).exists():
            write_files({self.folder / _MANIFEST: self.manifest.encode()})
        content = io.BytesIO()
        np.savez(content, *arrays)
        write_files({self.folder / f"{digest}.npz": content.getvalue()})

    def clear(self) -> None:
        for path in self.folder.glob("*"):
            if _OWN_FILE.fullmatch(path.name):
                path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()


@contextmanager
def checkpointing(folder: PathLike, provenance: Provenance) -> Iterator[Checkpoint]:
    """The checkpoint outlives only a run that was cut short."""
    checkpoint = Checkpoint(Path(folder), provenance)
    try:
        yield checkpoint
    except (InputError, FitError):
        checkpoint.clear()
        raise
    checkpoint.clear()
