"""Telling a text file's encoding."""

import codecs
import re

from natality.errors import InputError

# UTF-32's mark starts with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN_PAGES = ["cp1252", "mac_roman"]
_CODE_PAGES = [*_WESTERN_PAGES, "cp1250", "cp1251", "cp932", "gbk"]
# The euro, ellipsis, curly quotes and dashes of Windows, which are all letters on a Mac.
_WINDOWS_PUNCTUATION = b"\x80\x85\x91\x92\x93\x94\x96\x97"
_HIGH_BYTE = re.compile(rb"[\x80-\xff]")
_LONE_HIGH_BYTES = re.compile(rb"(?<![\x80-\xff])[\x80-\xff]{1,2}(?![\x80-\xff])")


def decode(content: bytes, source: str, encoding: str | None, warnings: list[str]) -> str:
    """The text in the given or evident encoding, else UTF-8, else a guess with a warning."""
    declared = encoding or _evident_encoding(content)
    try:
        return content.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f'--encoding "{encoding}" is not known. Try utf-8 or cp1252.') from None
    except UnicodeError:
        if declared:
            raise InputError(f"{source} is not valid {declared}. Give --encoding.") from None
    guess = _guess_code_page(content)
    warnings.append(
        f"The file is not UTF-8 and was read as {guess}. If names look wrong, give --encoding."
    )
    try:
        return content.decode(guess)
    except UnicodeError:
        raise InputError(f"{source} is in no encoding that can be told. Give --encoding.") from None


def to_utf8(content: bytes, source: str, encoding: str | None, warnings: list[str]) -> bytes:
    """The text that `decode` finds, as UTF-8 with no byte order mark. ASCII is not copied."""
    if content.isascii() and not (encoding or _evident_encoding(content)):
        return content
    return decode(content, source, encoding, warnings).lstrip("\ufeff").encode(errors="replace")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # In UTF-16 a Latin letter has a zero byte: after it if little-endian, otherwise before.
    start = content[:400]
    if start.count(0) > len(start) / 3:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def _guess_code_page(content: bytes) -> str:
    """Western text has lone accented letters, at different bytes on Windows and on a Mac."""
    accents = b"".join(_LONE_HIGH_BYTES.findall(content))
    if accents and 2 * len(accents) >= len(_HIGH_BYTE.findall(content)):
        if all(byte in _WINDOWS_PUNCTUATION for byte in accents):
            return "cp1252"
        return max(_WESTERN_PAGES, key=lambda page: _latin_letters(accents.decode(page, "replace")))
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def _latin_letters(text: str) -> int:
    return sum(letter.isalpha() and letter <= "ÿ" for letter in text)
