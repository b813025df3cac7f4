"""Reading files that people type."""

import codecs
from pathlib import Path

from tardis_model.errors import TardisError


def read_text(path: Path) -> str:
    """Decode UTF-8, or UTF-16 with a byte-order mark, with any line ending."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise TardisError(f"cannot read {path}: {error.strerror}") from None
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        raise TardisError(f"{path} is not UTF-8 or UTF-16 text: save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
