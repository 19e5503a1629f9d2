"""Turning a function that takes groups of options into a command that Typer can run."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields, is_dataclass


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Give each field of a parameter that is a dataclass an option of its own.

    Typer sees `census(file, output: Output)` as `census(file, json, out)`, and the function is
    handed `Output(json, out)`. It runs with the cache of compiled code switched on.
    """
    groups: dict[str, type] = {}
    options: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = parameter.annotation
            options += inspect.signature(parameter.annotation).parameters.values()
        else:
            options.append(parameter)

    @functools.wraps(function)
    def command(**values: object) -> None:
        from natality.engine.batch.cache import caching  # It loads JAX, which help does not need.

        filled = {}
        for name, group in groups.items():
            filled[name] = group(**{field.name: values.pop(field.name) for field in fields(group)})
        with caching():
            function(**values, **filled)

    # Typer passes everything by keyword, and reads both of these attributes. A signature refuses
    # two parameters of one name, so a clash between groups fails on import.
    options = [option.replace(kind=inspect.Parameter.KEYWORD_ONLY) for option in options]
    command.__signature__ = inspect.Signature(options)  # type: ignore[attr-defined]
    command.__annotations__ = {option.name: option.annotation for option in options}
    return command
