"""The top-level modules that `tardis-fpga verilog` exports."""
