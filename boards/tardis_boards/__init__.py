"""The FPGA boards: everything that surrounds the search logic on real hardware.

The `catalogue` describes each board, using `links` and `memories`.
`sizing` fits a survey to a board, `virtual` simulates it, and `flow` builds its bitstream.
"""
