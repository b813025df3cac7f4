"""The one exception that users are meant to see."""


class TardisError(Exception):
    """A bad value, a bad file or a missing tool. The message names the cause and the fix.

    A missing or unknown argument raises Python's own `TypeError` instead.
    """
