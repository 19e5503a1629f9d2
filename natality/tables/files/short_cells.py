"""A fast way to split the files that get large: rectangles of short, unquoted ids and numbers.

A cell of up to eight bytes is loaded as one integer, so NumPy can find the distinct cells and only
those are made into strings. That takes about half the time of pandas' parser, which
`delimited.split_any_cells` uses, and a test holds the two together.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from natality.tables.files.limits import check_size

_WORD_BYTES = 8
_FIRST_BYTES = np.array([256**count - 1 for count in range(_WORD_BYTES + 1)], "<u8")
"""By a cell's length, the mask that keeps its bytes of a little-endian word."""
# Small enough for a block's arrays to stay in the processor's cache.
_BLOCK_BYTES = 2**17


def split_short_cells(content: bytes, delimiter: str, source: str) -> pd.DataFrame | None:
    """Every row as text, or None if the file is not of this kind. It must hold no zero byte."""
    body_start = content.find(b"\n") + 1
    header = content[:body_start].decode().removesuffix("\n").split(delimiter)
    if b'"' in content or len(header) < 2:
        return None
    line_ends = content.count(b"\n")
    if line_ends * len(header) > len(content):  # Too few bytes for every row to be so wide.
        return None
    check_size(line_ends, len(header), source)
    columns = np.empty((len(header), line_ends + (not content.endswith(b"\n"))), object)
    # The general way drops the spaces that follow a delimiter.
    columns[:, 0] = [name.lstrip(" ") for name in header]
    filled, text_of = 1, cache(_text)
    for block in _blocks(content, body_start):
        words = _cells_as_words(block, delimiter, len(header))
        if words is None:
            return None
        codes, distinct = pd.factorize(words.ravel(), size_hint=1024)
        texts = np.fromiter(map(text_of, distinct.tolist()), object, len(distinct))
        for column, cells in zip(columns, codes.reshape(words.shape).T, strict=True):
            # In its default mode, `take` fills a buffer and copies that.
            texts.take(cells, out=column[filled : filled + len(words)], mode="clip")
        filled += len(words)
    return pd.DataFrame(columns.T, dtype=object, copy=False)


def _text(word: int) -> str:
    return word.to_bytes(_WORD_BYTES, "little").rstrip(b"\0").decode().lstrip(" ")


def _blocks(content: bytes, start: int) -> Iterator[bytes]:
    """Runs of whole lines, each with its line end."""
    while start < len(content):
        stop = content.find(b"\n", start + _BLOCK_BYTES) + 1 or len(content)
        block = content[start:stop]
        yield block if block.endswith(b"\n") else block + b"\n"
        start = stop


def _cells_as_words(block: bytes, delimiter: str, width: int) -> np.ndarray | None:
    """An integer for each cell, by row and column; None if a row or a cell does not fit."""
    characters = np.frombuffer(block, np.uint8)
    ends_line = characters == ord("\n")
    ends = np.flatnonzero(ends_line | (characters == ord(delimiter)))
    rows = np.count_nonzero(ends_line)
    if len(ends) != rows * width or not ends_line[ends[width - 1 :: width]].all():
        return None
    starts = np.append(0, ends[:-1] + 1)
    lengths = ends - starts
    if lengths.max() > _WORD_BYTES:
        return None
    # Overlapping words, one starting at every byte.
    words = np.ndarray(len(block), "<u8", buffer=block + bytes(_WORD_BYTES), strides=(1,))
    return (words.take(starts) & _FIRST_BYTES.take(lengths)).reshape(rows, width)
