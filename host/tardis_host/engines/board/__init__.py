"""The host's driver for an FPGA board, used by `--engine board`."""
