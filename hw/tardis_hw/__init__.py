"""Amaranth components, free of file I/O and vendor primitives."""
