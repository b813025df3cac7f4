"""Samples of 16 or 32 bits in a column of bytes, whose order and sign FITS does not fix."""

import numpy as np

_DECISIVE_RATIO = 0.5


def integer_form(probe: bytes, spectrum_values: int) -> tuple[str, bool]:
    """Infer the byte order and signedness. PRESTO's are assumed unless the samples disagree.

    Read the wrong way, noise jumps by much of the whole range from one spectrum to the next.
    """

    def jumps(kind: str) -> float:
        values = np.frombuffer(probe, kind, len(probe) // 2).astype(np.int64)
        return float(np.abs(values[spectrum_values:] - values[:-spectrum_values]).sum())

    least = {order: min(jumps(f"{order}i2"), jumps(f"{order}u2")) for order in "<>"}
    # 8-bit values shifted up to fill 16 bits would wrongly look smoother when byte-swapped.
    is_swapped = any(probe[::2]) and least[">"] < _DECISIVE_RATIO * least["<"]
    order = ">" if is_swapped else "<"
    return order, not jumps(f"{order}u2") < _DECISIVE_RATIO * jumps(f"{order}i2")


def float_order(probe: bytes) -> str:
    """Infer the byte order of floats: the wrong order gives implausible exponents."""

    def plausible(order: str) -> int:
        exponents = np.frombuffer(probe, f"{order}u4", len(probe) // 4) >> 23 & 0xFF
        return int(np.count_nonzero(np.abs(exponents.astype(np.int64) - 127) < 64))

    return max("><", key=plausible)
