"""The second stage, the dedisperser: from conditioned samples to the sums of every trial."""
