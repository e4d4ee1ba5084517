"""Decoding a file's bytes as text, for scripts and data alike."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

from facsem.data.options import advice
from facsem.errors import FacsemError, suggestion

_WIDE_ENCODINGS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    rb"\{\\rtf": "a Rich Text (RTF) document",
    rb"PK\x03\x04": "a Word or other Office document, or a zip archive",
    rb"\xd0\xcf\x11\xe0": "a Word or other Office document",
    rb"%PDF-": "a PDF document",
    rb"(?i)\s*<(!doctype html|html|table|\?xml)": "a web page or an XML document",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ": "a compressed file, or one of R's",
}
# What text has if it is decoded rightly: kana, Hangul, Chinese, Cyrillic or Central European.
_TYPICAL = {
    "utf8": "",
    "cp932": "[\u3041-\u30fa]{2}",
    "euc_kr": "\\A[^\u4e00-\u9fff]*[\uac00-\ud7a3]{2}[^\u4e00-\u9fff]*\\Z",
    "gb2312": "[\u4e00-\u9fff]{2}",
    "cp1251": "[\u0410-\u044f]{3}",
    "cp1250": "",
}
# Python's stand-ins for bytes that are no UTF-8, and what Windows-1252 means by those bytes.
_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte)
    for byte in range(0x80, 0x100)
}


def read_bytes(path: Path, role: str, error: type[FacsemError], most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(most)
    except (OSError, ValueError) as fault:
        reason, hint = getattr(fault, "strerror", None) or fault, ""
        if isinstance(fault, FileNotFoundError):
            with suppress(OSError):
                hint = suggestion(path.name, (each.name for each in path.parent.iterdir()), 0.8)
        raise error(
            f"cannot read the {role} '{path}': {reason}{hint or '; check its path'}"
        ) from None


def read_text(path: Path, role: str, error: type[FacsemError]) -> str:
    return read_and_guess(path, role, error)[0]


def read_and_guess(
    path: Path, role: str, error: type[FacsemError], encoding: str | None = None
) -> tuple[str, bool]:
    """Return a file's text with plain newlines, and whether Windows-1252 was assumed."""
    raw = read_bytes(path, role, error).removeprefix(codecs.BOM_UTF8)
    kind = next((kind for start, kind in _NOT_TEXT.items() if re.match(start, raw)), None)
    text, guessed = ("", False) if kind or encoding else _decoded(raw)
    if encoding and not kind:
        try:
            text = raw.decode(encoding).removeprefix("\ufeff")
        except UnicodeError as fault:
            line = raw.count(b"\n", 0, getattr(fault, "start", 0)) + 1
            raise error(
                f"'{path}', line {line}: it is not in the encoding {encoding}; name another, as in "
                f"{advice('encoding', likely_encoding(path))}"
            ) from None
    if kind or "\0" in text:
        kind = kind or "binary, cut short or padded with NUL bytes"
        raise error(
            f"the {role} '{path}' is {kind}, not plain text; save it as plain text, in UTF-8"
        )
    return re.sub("\r\n?", "\n", text).rstrip("\x1a"), guessed


def likely_encoding(path: Path) -> str:
    """Return an encoding that a file may well have, as an example for a message."""
    raw = path.read_bytes()
    marked = [name for mark, name in _WIDE_ENCODINGS if raw.startswith(mark)]
    for encoding, pattern in (*((name, "") for name in marked), *_TYPICAL.items()):
        with suppress(UnicodeError):
            if re.search(pattern, raw.decode(encoding)):
                return encoding
    return "latin1"


def _decoded(raw: bytes) -> tuple[str, bool]:
    encoding = next((name for mark, name in _WIDE_ENCODINGS if raw.startswith(mark)), None)
    for start, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if encoding is None and raw[start:200:2].count(0) > min(len(raw), 200) // 3:
            encoding = name
    try:
        return raw.decode(encoding or "utf-8"), False
    except UnicodeDecodeError:
        if encoding:
            return "\0", False
    # Byte by byte, since a file edited on two systems may hold both encodings.
    return raw.decode("utf-8", errors="surrogateescape").translate(_WESTERN), True
