"""Estimators as pure JAX functions: arrays in, a fit out."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from natality.fitting._public import *  # noqa: F403


# The names load on first use, so that a command imports only the models that it needs.
def __getattr__(name: str) -> Any:
    import natality.fitting._public as public

    return getattr(public, name)


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))
