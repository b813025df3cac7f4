"""Exporting components as Verilog, and the AXI top levels with their table images."""
