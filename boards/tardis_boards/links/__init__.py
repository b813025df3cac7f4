"""The ways that packets can reach a board."""
