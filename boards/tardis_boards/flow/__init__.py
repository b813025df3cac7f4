"""Building a bitstream for a bare chip or a board, reporting on it, and flashing it."""
