"""The kinds of memory on the boards. Each also generates the board's clock, to suit itself."""
