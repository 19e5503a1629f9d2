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
from natality.engine.batch import Batcher
from natality.engine.status import Status
from natality.errors import FitError, InputError
from natality.fitting.checkpoint import checkpointing
from natality.fitting.inputs.table import Table
from natality.fitting.progress import progress_bar
from natality.fitting.result import Failure, Groups, Provenance, Result

MAX_DRAWS = 10_000_000
Prepared = TypeVar("Prepared")
Finished = TypeVar("Finished", bound=Result)
By = str | Sequence[str] | None
_NOT_OPTIONS = ("data", "seed", "progress", "executor", "checkpoint")


def as_names(names: By) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def check_choice(option: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f'{option} is "{value}". Use one of: {", ".join(choices)}.')


def check_range(
    option: str, value: float | None, low: float, high: float, whole: bool = False
) -> None:
    """Refuse an option that is given and out of range."""
    if value is None:
        return
    number = isinstance(value, int | float | np.number)
    if not (number and low <= value <= high and not (whole and value % 1)):
        kind = "a whole number" if whole else "a number"
        raise InputError(f"{option} is {value}. It must be {kind} from {low:,} to {high:,}.")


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
            _annotated(result, table).assumptions += table.unused()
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
        prepare: Callable[[Table], Prepared],
        fit: Callable[[list[Prepared]], Sequence[Result]],
    ) -> Any:
        """Prepare the table, or each of its groups, then fit all that could be prepared."""
        if not by:
            return self.finish(fit([prepare(table)])[0], table)
        parts = table.groups(by)
        results: dict[int, Result] = {}
        prepared: dict[int, Prepared] = {}
        for index, (_, part) in enumerate(parts):
            try:
                prepared[index] = prepare(part)
            except InputError as error:
                results[index] = Failure(status=Status.INVALID_DATA, error=str(error))
            self.batcher.report("Reading groups", index + 1, len(parts))
        if not prepared:
            raise InputError(f"No group can be fitted. The first: {results[0].headline()['error']}")
        results.update(zip(prepared, fit(list(prepared.values())), strict=True))
        for index, (group, part) in enumerate(parts):
            _annotated(results[index], part).group = group
        return self.gather([results[index] for index in range(len(parts))], table)


def _annotated(result: Finished, table: Table) -> Finished:
    result.warnings = list(dict.fromkeys([*table.warnings, *result.warnings]))
    result.assumptions = [*table.assumptions, *result.assumptions]
    return result


@contextmanager
def running(
    arguments: Mapping[str, Any], table: Table | None = None, sha256: str | None = None
) -> Iterator[Run]:
    """Run in 64 bits under a public function's `arguments`, which are recorded."""
    seed = arguments.get("seed")
    check_range("--seed", seed, 0, 2**63 - 1, whole=True)
    check_range("--draws", arguments.get("draws"), 0, MAX_DRAWS, whole=True)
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
        folder = arguments.get("checkpoint")
        store = stack.enter_context(checkpointing(folder, provenance)) if folder else None
        progress = stack.enter_context(progress_bar()) if arguments.get("progress") else None
        yield Run(Batcher(progress, arguments.get("executor"), store), provenance)
