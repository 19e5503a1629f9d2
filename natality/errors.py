"""The two errors that users see."""


class InputError(ValueError):
    """The data or an option cannot be used. The message says where, why and what to do."""


class FitError(RuntimeError):
    """The input was understood, but no valid fit exists."""


def printable(text: str) -> str:
    """Users' text without the control characters that could steer a terminal."""
    return "".join(" " if c.isspace() else c if c.isprintable() else "?" for c in text)
