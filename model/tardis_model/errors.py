"""The one exception that users are meant to see."""


class TardisError(Exception):
    """Bad input or a missing tool. The message names the cause and the fix."""
