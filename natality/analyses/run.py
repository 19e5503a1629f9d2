"""The frame around every analysis: precision, provenance, batching, groups and failures."""

import os
import platform
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
import pandas as pd

import natality
from natality.analyses.check import TableCheck, TableReading, Understood
from natality.analyses.memory import memory_bytes
from natality.analyses.options import MAX_DRAWS, MAX_SEED
from natality.analyses.progress import progress_bar
from natality.analyses.result import Failure, Groups, Provenance, Result
from natality.engine.batch.batcher import Batcher
from natality.engine.batch.checkpoint import checkpointing
from natality.engine.batch.effort import named_effort
from natality.engine.status import Status
from natality.errors import FitError, check_range, listed
from natality.tables.groups import Reading, read_groups
from natality.tables.rowset import Notes
from natality.tables.table import Table

Records = TypeVar("Records")
Finished = TypeVar("Finished", bound=Result)
_NOT_OPTIONS = ("data", "seed", "progress", "executor", "checkpoint", "memory")


def _plain(value: Any) -> Any:
    """An option as JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, pd.DataFrame):
        return f"table with SHA-256 {Table(value).sha256}"
    if isinstance(value, Result):
        return f"{value.kind} result: {value.headline()}"
    if isinstance(value, os.PathLike):
        return Path(value).name
    if value is None or isinstance(value, str | int | float):
        return value
    if hasattr(value, "__dataclass_fields__"):
        return _plain(vars(value))
    return getattr(value, "__name__", type(value).__name__)


@dataclass(frozen=True)
class Run:
    """One call of a public function."""

    batcher: Batcher
    provenance: Provenance

    def finish(self, result: Finished, table: Table | None = None) -> Finished:
        """Stamp the result, or raise if it holds no valid fit."""
        if isinstance(result, Failure):
            raise FitError(f"{table.source}: {result.error}" if table else result.error)
        result.provenance = self.provenance
        if table:
            _annotate(result, Notes(table.warnings, table.assumptions))
            if unused := table.unused():
                result.assumptions.append(f"Columns not used: {listed(unused, 12)}.")
        return result

    def gather(self, results: list[Result], table: Table | None = None) -> Groups:
        """Results that already carry their `group`, as one."""
        failed = [result for result in results if not result.status.usable]
        groups = Groups(groups=results)
        if failed:
            groups.warnings.append(f"{len(failed):,} of {len(results):,} groups have no fit.")
        if len(failed) == len(results):
            groups.status = failed[0].status
        return self.finish(groups, table)

    def analyse(
        self,
        table: Table,
        by: Sequence[str],
        read: Callable[[Table], Records],
        fit: Callable[[Records], Sequence[Result]],
        understand: Callable[[Records], Understood] | None = None,
    ) -> Any:
        """Read all the table's groups at once, then fit all that could be read.

        `fit` gives a result for each group in the records. With no `by` the table is one group,
        whose result is returned alone. Under --check, `understand` is called instead of `fit`.
        """
        self.batcher.report("Reading", 0, 1)
        reading = read_groups(table, by, read)
        if table.instructions.check and understand:
            return self.checked(table, reading, understand(reading.records))
        results = dict(zip(reading.readable, fit(reading.records), strict=True))
        for group, error in reading.errors.items():
            results[group] = Failure(status=Status.INVALID_DATA, error=error)
        for group, result in results.items():
            _annotate(result, reading.notes[group])
            result.group = reading.labels[group] if by else None
        if not by:
            return self.finish(results[0], table)
        return self.gather([results[group] for group in range(len(results))], table)

    def checked(
        self, table: Table, reading: Reading[Records], understood: Understood
    ) -> TableCheck:
        """Each group's notes are given under its labels."""
        grouped = bool(reading.labels[0])
        if grouped:
            understood = understood._replace(
                counts={"groups": len(reading.labels), **understood.counts}
            )
        check = TableCheck(readings=[TableReading.of(table, understood)])
        for group, notes in enumerate(reading.notes):
            label = f"{', '.join(reading.labels[group].values())}: " if grouped else ""
            errors = [reading.errors[group]] if group in reading.errors else []
            check.warnings += [label + warning for warning in (*errors, *notes.warnings)]
            check.assumptions += notes.assumptions
        check.assumptions = list(dict.fromkeys(check.assumptions))
        return self.finish(check, table)


def _annotate(result: Result, notes: Notes) -> None:
    """Notes on the reading come before those on the fit."""
    result.warnings = list(dict.fromkeys([*notes.warnings, *result.warnings]))
    result.assumptions = [*notes.assumptions, *result.assumptions]


@contextmanager
def running(
    arguments: Mapping[str, Any], table: Table | None = None, sha256: str | None = None
) -> Iterator[Run]:
    """Run in 64 bits under a public function's `arguments`, which are recorded."""
    seed = arguments.get("seed")
    check_range("--seed", seed, 0, MAX_SEED, whole=True)
    check_range("--draws", arguments.get("draws"), 0, MAX_DRAWS, whole=True)
    # Refused before the checkpoint is opened, which an error would clear.
    memory = memory_bytes(arguments.get("memory"))
    named_effort()
    versions = {module.__name__: module.__version__ for module in (natality, jax, np, pd)}
    provenance = Provenance(
        versions=versions | {"python": platform.python_version()},
        options={
            name: _plain(value) for name, value in arguments.items() if name not in _NOT_OPTIONS
        },
        seed=_plain(seed),
        source=table.attrs.get("source") if table else None,
        input_sha256=table.sha256 if table else sha256,
    )
    with ExitStack() as stack:
        stack.enter_context(jax.enable_x64(True))
        folder = None if arguments.get("check") else arguments.get("checkpoint")
        identity = {"data": provenance.input_sha256, "seed": provenance.seed, **provenance.options}
        store = stack.enter_context(checkpointing(folder, identity)) if folder else None
        progress = stack.enter_context(progress_bar()) if arguments.get("progress") else None
        yield Run(Batcher(progress, arguments.get("executor"), store, memory), provenance)
