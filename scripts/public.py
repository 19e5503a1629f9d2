"""The names that the API reference shows."""

import dataclasses
import inspect
import typing

import natality

MODULES = [natality, natality.models, natality.engine, natality.fitting]


def exported():
    """Every function and class in an `__all__`."""
    return [getattr(module, name) for module in MODULES for name in module.__all__]


def fields(kind):
    """The fields that a class itself declares, with their annotations."""
    if not (dataclasses.is_dataclass(kind) or issubclass(kind, tuple)):
        return {}
    declared = inspect.get_annotations(kind)
    return {name: hint for name, hint in declared.items() if hint != typing.ClassVar[str]}


def _our_classes(hint):
    if inspect.isclass(hint) and hint.__module__.startswith("natality."):
        return [hint]
    return [kind for inner in typing.get_args(hint) for kind in _our_classes(inner)]


def parts():
    """The classes that are not exported, but are the base of one that is, or in its fields."""
    public = exported()
    # A member of `Groups` may be a failure, which no annotation says.
    found = [*filter(inspect.isclass, public), natality.analyses.result.Failure]
    for kind in found:
        for hint in [*kind.__bases__, *fields(kind).values()]:
            found += [inner for inner in _our_classes(hint) if inner not in found]
    return sorted((kind for kind in found if kind not in public), key=lambda kind: kind.__name__)


def is_shown(kind, method):
    """Users read a part and never make one, so its constructor `of` is left out."""
    return not method.startswith("_") and (method != "of" or kind in exported())
