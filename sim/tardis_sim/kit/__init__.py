"""The kit: the Verilog, test bench and support files that `verilog` and `verify` write."""
