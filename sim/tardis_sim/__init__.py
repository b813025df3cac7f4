"""Running the RTL: Verilog export, the Verilator harness and the cocotb bench."""
