"""A board under Verilator, behind a loopback port or a pseudo-terminal."""
