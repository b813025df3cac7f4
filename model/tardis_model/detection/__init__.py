"""The stages on both sides of the dedisperser, as bit-exact twins of the hardware."""
