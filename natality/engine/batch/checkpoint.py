"""Finished chunks on disk, so that an interrupted run resumes."""

import io
import json
import re
import sys
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from natality.errors import FitError, InputError, printable
from natality.files import PathLike, write_files

FORMAT_VERSION = 1
_MANIFEST = "checkpoint.json"
# A chunk or the manifest, whole or half written. Anything else in the folder is the user's.
_OUR_FILE = re.compile(r"\.?([0-9a-f]{64}\.npz|checkpoint\.json)(\.\w+\.part)?")


class Checkpoint:
    """A folder of chunks, each named by a digest of its work, and the run that they belong to."""

    def __init__(self, folder: Path, run: Mapping[str, object]) -> None:
        self.folder = folder
        self.manifest = json.dumps({"format_version": FORMAT_VERSION, "run": run})
        if (folder / _MANIFEST).exists():
            self._refuse_another_run()
        self._inherited = {
            path.stem for path in folder.glob("*.npz") if _OUR_FILE.fullmatch(path.name)
        }
        self._unasked = set(self._inherited)
        self._noticed = False

    def _refuse_another_run(self) -> None:
        # Both sides have been through JSON, which turns tuples into lists.
        run = json.loads(self.manifest)["run"]
        try:
            changed = _differences(json.loads((self.folder / _MANIFEST).read_text())["run"], run)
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
        self._unasked.discard(digest)
        try:
            content = (self.folder / f"{digest}.npz").read_bytes()
            with np.lib.npyio.NpzFile(io.BytesIO(content)) as saved:
                return [np.asarray(saved[name]) for name in saved.files]
        except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile):
            return None

    def put(self, digest: str, arrays: list[np.ndarray]) -> None:
        # Chunks are saved in order, so a run that resumes has asked for them all before it saves
        # another. One that it passed over is from other code, and one that it replaces was damaged.
        if self._unasked or digest in self._inherited:
            self._give_notice()
        if not (self.folder / _MANIFEST).exists():
            write_files({self.folder / _MANIFEST: self.manifest.encode()})
        content = io.BytesIO()
        np.savez(content, *arrays)
        write_files({self.folder / f"{digest}.npz": content.getvalue()})

    def _give_notice(self) -> None:
        if not self._noticed:
            print(
                f"Some of the work saved in {printable(str(self.folder))} is damaged or from "
                "another version of natality, so it is being computed again.",
                file=sys.stderr,
            )
        self._noticed = True

    def clear(self) -> None:
        for path in self.folder.glob("*"):
            if _OUR_FILE.fullmatch(path.name):
                path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()


def _differences(saved: Mapping[str, object], run: Mapping[str, object]) -> list[str]:
    """What keeps a run from resuming. An option that the saved run lacks is newer, and does not."""
    changed = [name for name in saved if name in run and saved[name] != run[name]]
    if not changed and any(name not in run for name in saved):
        return ["command"]
    return changed


@contextmanager
def checkpointing(folder: PathLike, run: Mapping[str, object]) -> Iterator[Checkpoint]:
    """The checkpoint outlives only a run that was cut short. `run` is its data and options."""
    checkpoint = Checkpoint(Path(folder), run)
    try:
        yield checkpoint
    except (InputError, FitError):
        # The same run would only fail again, and a corrected one would be refused.
        checkpoint.clear()
        raise
    checkpoint.clear()
