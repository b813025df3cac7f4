"""Making file names and header text safe to print."""

import re

# Control characters, line separators, marks that reorder text, and bytes that were not UTF-8.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(name: object) -> str:
    """Replace control characters with backslash escapes, so no terminal or parser acts on them."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(name))
