"""The two depths that a conditioned sample can have."""

from typing import NamedTuple


class Scale(NamedTuple):
    """Noise of `sigma` about `baseline`, in samples from 0 to `most`."""

    bits: int
    baseline: int
    sigma: int
    most: int

    def tier_shift(self, step: int) -> int:
        """A step's total is divided by 2 to this power, to give about the noise that it had.

        Where that would take a √2, bytes keep their range. Nibbles have no precision to spare.
        """
        return (step.bit_length() - (self == NIBBLES)) // 2


BYTES = Scale(8, 64, 8, 255)  # from -8 σ to +24 σ, since bursts only add power
NIBBLES = Scale(4, 7, 2, 14)  # ±3.5 σ: noise reaches the ends, so they must be alike to add no bias
SCALES = {scale.bits: scale for scale in (BYTES, NIBBLES)}
