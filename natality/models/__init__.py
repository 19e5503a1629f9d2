"""Biology as pure JAX functions and Equinox modules."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from natality.models._public import *  # noqa: F403


# The names load on first use, so that a command imports only the models that it needs.
def __getattr__(name: str) -> Any:
    import natality.models._public as public

    return getattr(public, name)


def __dir__() -> list[str]:
    return list(__getattr__("__all__"))
