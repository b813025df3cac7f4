"""The two formats of a conditioned sample: 8 bits and 4 bits."""

from typing import NamedTuple


class Scale(NamedTuple):
    """A sample format. Samples span 0 to `most`; noise has mean `baseline` and rms `sigma`."""

    bits: int
    baseline: int
    sigma: int
    most: int

    def tier_shift(self, step: int) -> int:
        """The right shift that brings a sum of `step` samples back to about the input's rms.

        Where the exact divisor would include √2, 8-bit samples take the larger shift, to keep their
        headroom. 4-bit samples take the smaller, because they have no precision to spare.
        """
        return (step.bit_length() - (self == NIBBLES)) // 2


BYTES = Scale(8, 64, 8, 255)  # from -8 σ to +24 σ, since bursts only add power
# ±3.5 σ. Noise reaches both limits, so they are symmetric to avoid a bias.
NIBBLES = Scale(4, 7, 2, 14)
SCALES = {scale.bits: scale for scale in (BYTES, NIBBLES)}
