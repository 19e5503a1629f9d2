"""A table in disguise: with decoy columns, and with headers that mean nothing.

However it is disguised, a table must give the clean result or a question, never another result.
"""

import itertools
import re
import shlex
import string

import numpy as np
import pandas as pd

from natality import InputError

_MOST_QUESTIONS = 4
"""One after another, for one table."""


def _words(random, size, choices):
    return random.choice(choices, size)


DECOYS = {
    "observer": lambda random, size: _words(random, size, ["AK", "JM", "RS", "TB"]),
    "remarks": lambda random, size: _words(random, size, ["", "", "", "poor light", "see photo"]),
    "latitude": lambda random, size: random.uniform(-45, -40, size).round(4),
    "depth": lambda random, size: random.uniform(5, 900, size).round(1),
    "page": lambda random, size: random.integers(100, 900, size),
    "record": lambda random, size: np.arange(1, size + 1),
    "checked": lambda random, size: random.integers(0, 2, size),
    "project": lambda random, size: np.full(size, "long-term study"),
    "entered": lambda random, size: np.datetime_as_string(
        np.datetime64("2025-01-01") + random.integers(300, size=size)
    ),
    "spare": lambda random, size: np.full(size, ""),
}
"""Columns that real sheets carry beside their data, by header."""


def with_decoys(table, random, decoys=DECOYS):
    """With one to three of the `decoys`, each at a random place."""
    table = table.copy()
    for name in random.choice(list(decoys), random.integers(1, 4), replace=False):
        table.insert(random.integers(table.shape[1] + 1), name, decoys[name](random, len(table)))
    return table


def renamed(table, random, keep=()):
    """With a meaningless header for every column but those to `keep`."""
    letters = list(string.ascii_lowercase)
    return table.rename(
        columns=lambda name: name if name in keep else "q" + "".join(random.choice(letters, 5))
    )


def _columns_shown(lines):
    """The columns that a question lists under each role."""
    shown, roles, is_listing = {}, [], False
    for line in lines:
        if heading := re.match(r"  (\w+): ", line):
            roles = [heading[1]] if is_listing else [*roles, heading[1]]
            is_listing = False
        elif column := re.match(r"      (.+?) +\| ", line):
            is_listing = True
            for role in roles:
                shown.setdefault(role, []).append(column[1])
    return shown


def offers(error):
    """The keyword arguments for each way in which a user could fill in a question's lines."""
    lines = str(error).splitlines()
    shown, found = _columns_shown(lines), []
    for line in (line for line in lines if line.startswith("  --")):
        words, options, names = shlex.split(line), {}, {}
        for flag, value in zip(words[::2], words[1::2], strict=True):
            if flag == "--column":
                role, name = value.split("=", 1)
                names[role] = shown[role.rpartition(".")[2]] if name == "NAME" else [name]
                if role.endswith("catch") and name == "NAME":  # It may be a sum.
                    names[role] += map("+".join, itertools.combinations(names[role][1:], 2))
            elif flag == "--code":
                options.setdefault("codes", {}).update([value.rsplit("=", 1)])
            elif flag == "--series":
                options.setdefault("series", []).append(value)
            else:
                options[flag.removeprefix("--").replace("-", "_")] = value
        for chosen in itertools.product(*names.values()):
            if len(set(chosen)) == len(chosen):
                found.append({"columns": dict(zip(names, chosen, strict=True))} | options)
    return found


def _advice_gives(clean, read, table, options, error, questions=_MOST_QUESTIONS):
    """Whether some answer to this question, and to those that follow it, gives the clean result."""
    for offer in offers(error) if questions else ():
        answered = options | offer | {"columns": options.get("columns", {}) | offer["columns"]}
        try:
            if read(table, **answered) == clean:
                return True
        except InputError as next_error:
            if _advice_gives(clean, read, table, answered, next_error, questions - 1):
                return True
    return False


def check_disguises(
    read, table: pd.DataFrame, *, seeds=20, keep=(), decoys=DECOYS, may_always_ask=False
):
    """Hold a layout to the rule.

    `read(table, **options)` returns what was understood, in a form that `==` compares and that
    does not depend on the headers. `keep` names the headers that are data, such as a sheet's years.
    `may_always_ask` is for a table that its cells truly cannot settle.
    """
    clean, unasked = read(table), 0
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        crowded = with_decoys(table, random, decoys)
        assert read(crowded) == clean, f"seed {seed}: {list(crowded)}"
        # The reader may know a decoy's usual header, but it cannot know a random one.
        _check(clean, read, renamed(crowded, random, keep=table.columns), crowded)
        unasked += _check(clean, read, renamed(crowded, random, keep), crowded)
    assert may_always_ask or unasked >= seeds / 2, f"only {unasked} of {seeds} needed no question"


def _check(clean, read, disguised, original):
    """Whether it was read with no question."""
    where = f"{list(original)} as {list(disguised)}"
    try:
        found = read(disguised)
    except InputError as error:
        assert _advice_gives(clean, read, disguised, {}, error), f"{where}: {error}"
        return False
    assert found == clean, where
    return True
