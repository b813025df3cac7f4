"""cocotb benches that only the tests use. The kit's own is `tardis_sim.benches.bench`."""
