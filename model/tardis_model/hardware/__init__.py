"""The software side of the hardware: its `tables`, its `sizing`, and a board's `link`."""
