"""Reading text as people save it, and writing files atomically."""

import codecs
import os
import secrets
from pathlib import Path

from ..errors import InputError

MAX_DOCUMENT_BYTES = 8 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, max_bytes: int = MAX_DOCUMENT_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Windows-1252 text, with any line ending."""
    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: larger than the limit of {max_bytes // 2**20} MiB")
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes) -> str:
    """Return the encoding that a text's first 64 bytes show; UTF-8 if they show none."""
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:64]
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8-sig"


def require_unused(path: str | Path, prefix: str = "") -> None:
    """Refuse to record over anything. ``prefix`` may name the parameter."""
    if os.path.lexists(path):
        raise InputError(f"{prefix}{path}: exists, and a recording is never overwritten")


def write_atomic(path: str | Path, content: str | bytes) -> None:
    """Write a file whole or not at all, making its folder if need be."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        if Path(path).is_char_device() or Path(path).is_fifo():  # /dev/stdout must stay a device
            Path(path).write_bytes(data)
            return
        target = Path(os.path.realpath(path))
        target.parent.mkdir(parents=True, exist_ok=True)
        partial = target.parent / f".{secrets.token_hex(6)}.part"
        try:
            with open(partial, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            os.replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None
