"""R's serialization format, as "R Internals" and R's serialize.c define it.

Vectors and lists are kept. Functions, environments and byte code, of which a fitted model is full,
are only stepped over, so nothing in a file is ever run. The library `rdata` (1.1) is not used,
because it cannot parse a file that holds a glm, a gam, an lme4 fit or a ggplot.
"""

import io
import re
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any

import numpy as np

from natality.tables.files.limits import MAX_ROWS

# A workspace has a line of its own first. Then come the form, and the version as a number.
SIGNATURE = re.compile(
    rb"(RD[XAB][23]\r?\n)?(?P<form>X\n(?=\0\0\0[\2\3])|B\n(?=[\2\3]\0\0\0)"
    rb"|A\r?\n(?=[23]\r?\n\d{6}\r?\n))"
)
_HAS_ATTRIBUTES, _HAS_TAG, _IS_LATIN1 = 1 << 9, 1 << 10, 1 << 14
_NA_INTEGER = -(2**31)


class Kind(IntEnum):
    """The lowest byte of an item's flags."""

    SYMBOL = 1
    PAIRS = 2
    CLOSURE = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    STRING = 9
    LOGICAL = 10
    INTEGER = 13
    REAL = 14
    COMPLEX = 15
    STRINGS = 16
    DOTS = 17
    LIST = 19
    EXPRESSIONS = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    COMPACT = 238
    PAIRS_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEATED_CODE = 243
    CODE_TO_REPEAT = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_LINKED = {Kind.PAIRS, Kind.CLOSURE, Kind.PROMISE, Kind.CALL, Kind.DOTS}
_CODE_WITH_ATTRIBUTES = {Kind.PAIRS_WITH_ATTRIBUTES, Kind.CALL_WITH_ATTRIBUTES}
_LINKED_CODE = {Kind.PAIRS, Kind.CALL, Kind.CODE_TO_REPEAT, *_CODE_WITH_ATTRIBUTES}


@dataclass(slots=True)
class Node:
    kind: Kind
    value: Any = None
    """An array with NaN for NA, a list of nodes, a string's bytes, or pairs of a tag and a node."""
    attributes: list[tuple["Node", "Node"]] = field(default_factory=list)
    is_latin1: bool = False


_NULL = Node(Kind.NULL, [])


class Stream:
    """One file. Damage raises a ValueError, a LookupError or a TypeError."""

    def __init__(self, content: bytes) -> None:
        signature = SIGNATURE.match(content)
        assert signature is not None
        self._is_text = signature["form"].startswith(b"A")
        self._is_big_endian = signature["form"].startswith(b"X")
        self._file = io.BytesIO(content)
        self._file.seek(signature.end())
        self._references: list[Node] = []
        version, _, _ = self._integer(), self._integer(), self._integer()
        self.encoding = self._string(self._integer()).decode() if version == 3 else None
        """That of the session which wrote the file."""

    def _bytes(self, count: int) -> bytes:
        if len(read := self._file.read(count)) != count:
            raise ValueError("the file ends early")
        return read

    def _line(self) -> bytes:
        if not (line := self._file.readline()):
            raise ValueError("the file ends early")
        return line.rstrip(b"\r\n")

    def _integer(self) -> int:
        if self._is_text:
            return int(self._line())
        order = "big" if self._is_big_endian else "little"
        return int.from_bytes(self._bytes(4), order, signed=True)  # type: ignore[arg-type]

    def _string(self, length: int) -> bytes:
        if not self._is_text:
            return self._bytes(length)
        escaped = re.sub(rb"\\(.)", lambda m: b"?" if m[1] == b"?" else m[0], self._line())
        return escaped.decode("unicode_escape").encode("latin1")

    def _numbers(self, count: int, are_whole: bool) -> np.ndarray:
        if self._is_text:
            words = [self._line().decode().replace("NA", "nan") for _ in range(count)]
            return np.array([float.fromhex(word) if "x" in word else float(word) for word in words])
        dtype = np.dtype(("<", ">")[self._is_big_endian] + ("i4" if are_whole else "f8"))
        values = np.frombuffer(self._bytes(count * dtype.itemsize), dtype)
        return np.where(values == _NA_INTEGER, np.nan, values) if are_whole else values.astype("f8")

    def _items(self, count: int) -> list[Node]:
        return [self.item() for _ in range(count)]

    def _remember(self, node: Node) -> Node:
        self._references.append(node)
        return node

    def item(self) -> Node:
        """The next object, with all that it holds."""
        return self._item(self._integer())

    def _item(self, flags: int) -> Node:
        kind = Kind(flags & 0xFF)
        if kind in _LINKED:
            return self._linked(flags)
        match kind:
            case Kind.REFERENCE:
                return self._references[(flags >> 8 or self._integer()) - 1]
            case Kind.SYMBOL:
                return self._remember(self.item())
            case Kind.COMPACT:
                return _expanded(*self._items(3))
            case Kind.PERSISTENT | Kind.PACKAGE | Kind.NAMESPACE:
                self._integer()
                self._items(self._integer())
                return self._remember(_NULL)
            case Kind.ENVIRONMENT:
                self._integer()
                self._remember(_NULL)
                self._items(4)  # Its enclosure, frame, hash table and attributes.
                return _NULL
        if kind >= Kind.BASE_ENVIRONMENT:
            return _NULL
        node = Node(kind, self._value(kind), is_latin1=bool(flags & _IS_LATIN1))
        if flags & _HAS_ATTRIBUTES:
            node.attributes = self.item().value
        return node

    def _linked(self, flags: int) -> Node:
        """In a loop, since a workspace is one such list and may be long."""
        node = Node(Kind(flags & 0xFF), [])
        while flags & 0xFF in _LINKED:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else _NULL
            node.value.append((tag, self.item()))
            flags = self._integer()
        self._item(flags)
        return node

    def _value(self, kind: Kind) -> Any:
        match kind:
            case Kind.STRING | Kind.SPECIAL | Kind.BUILTIN:
                length = self._integer()
                return b"" if length < 0 else self._string(length)
            case Kind.LOGICAL | Kind.INTEGER | Kind.REAL:
                return self._numbers(self._integer(), are_whole=kind != Kind.REAL)
            case Kind.STRINGS | Kind.LIST | Kind.EXPRESSIONS:
                return self._items(self._integer())
            case Kind.COMPLEX:
                self._numbers(2 * self._integer(), are_whole=False)
            case Kind.RAW if self._is_text:
                for _ in range(self._integer()):
                    self._line()
            case Kind.RAW:
                self._bytes(self._integer())
            case Kind.POINTER | Kind.WEAK_REFERENCE:
                self._remember(_NULL)
                self._items(2 if kind == Kind.POINTER else 0)
            case Kind.BYTE_CODE:
                self._integer()
                self._skip_byte_code()
        return None

    def _skip_byte_code(self) -> None:
        self.item()
        for _ in range(self._integer()):
            if (kind := self._integer()) == Kind.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """Byte code writes its calls in a form of its own."""
        while kind in _LINKED_CODE:
            if kind == Kind.CODE_TO_REPEAT:
                _, kind = self._integer(), self._integer()
            self._items(2 if kind in _CODE_WITH_ATTRIBUTES else 1)
            self._skip_constant(self._integer())
            kind = self._integer()
        if kind == Kind.REPEATED_CODE:
            self._integer()
        else:
            self.item()


def _expanded(description: Node, state: Node, attributes: Node) -> Node:
    """A vector that R holds in a compact form, such as 1:100 by its length, start and step."""
    (_, name), *_ = description.value
    if name.value in (b"compact_intseq", b"compact_realseq") and state.value[0] <= MAX_ROWS:
        length, start, step = state.value
        kind = Kind.INTEGER if name.value == b"compact_intseq" else Kind.REAL
        return Node(kind, start + step * np.arange(length), attributes.value)
    if name.value == b"deferred_string" or name.value.startswith(b"wrap_"):
        # Numbers that wait to be made strings may stay numbers, since every cell becomes text.
        (_, inner), *_ = state.value
        return replace(inner, attributes=attributes.value)
    return _NULL
