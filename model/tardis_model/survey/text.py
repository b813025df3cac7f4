"""Read hand-edited text files, whatever their encoding."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from tardis_model.errors import TardisError

MAX_TEXT_BYTES = 1 << 24
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors, web pages and DOS put in place of plain characters, or add unseen.
_PLAIN = str.maketrans(
    dict.fromkeys("\ufeff\u200b\x1a", "")
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\r", "\n")
)


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """Decode text however it was saved, with plain spaces, quotes, minus signs and line ends."""
    try:
        with path.open("rb") as stream:
            too_long = path.stat().st_size > max_bytes  # a pipe has no size, so it must be read
            raw = b"" if too_long else stream.read(max_bytes + 1)
    except OSError as error:
        raise TardisError(f"cannot read {path}: {error.strerror}") from None
    if too_long or len(raw) > max_bytes:
        raise TardisError(f"{path} is over the limit of {max_bytes:,} bytes: is it the right file?")
    text = _decode(raw)
    if "\0" in text or text.startswith("{\\rtf"):
        raise TardisError(f"{path} is not plain text: save it as text or CSV, in UTF-8")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN)


def read_toml(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> dict[str, Any]:
    text = read_text(path, max_bytes)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # endless digits and brackets end up here too
        has_bare_point = re.search(r"(?m)^[^#\n]*?(?:[=\[,] *-?\.[0-9]|[0-9]\.(?![0-9]))", text)
        hint = ": write 0.001 for .001, and 700 for 700." if has_bare_point else ""
        if text.lstrip().startswith("```"):
            hint = ": delete the lines that start with ```"
        raise TardisError(f"{path} is not valid TOML: {error}{hint}") from None


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return raw.decode(encoding, errors="replace")
    # Without a mark, UTF-16 shows as a zero in every other byte.
    for zeros, encoding in ((raw[1:16:2], "utf-16-le"), (raw[0:16:2], "utf-16-be")):
        if zeros and not any(zeros):
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode()
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page; a wrong guess can only garble a comment.
        return raw.decode("cp1252", errors="replace")
