"""Reading `--memory`."""

import math
import re
from numbers import Real

from natality.errors import InputError

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+) *(?:([kmgt])(i?))?b?")
_PREFIXES = "kmgt"
# Less than this is nearly always a size that has lost its unit.
_LEAST = 10**6


def memory_bytes(memory: int | str | None) -> int | None:
    """GB and G are powers of 1,000, and GiB of 1,024."""
    if memory is None:
        return None
    size = math.nan
    if isinstance(memory, Real):
        size = float(memory)
    elif found := _SIZE.fullmatch(str(memory).strip().lower()):
        number, prefix, binary = found.groups()
        power = _PREFIXES.index(prefix) + 1 if prefix else 0
        size = float(number) * (1024 if binary else 1000) ** power
    if not _LEAST <= size < math.inf:
        raise InputError(
            f'--memory is "{memory}". Give a size of at least 1MB with its unit, as 500MB or 16GB.'
        )
    return int(size)
