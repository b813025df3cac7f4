"""Formatting numbers for display."""

import math

import numpy as np


def significant(value: float, digits: int = 3) -> str:
    """Round to significant digits, but use no exponent and keep the whole integer part."""
    if abs(value) >= 10**digits:
        return f"{value:.0f}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def decimals_for(error: float, most: int = 10) -> int:
    """The decimal places needed to show the first significant digit of the rounded `error`."""
    return min(max(-math.floor(math.log10(error / 0.95)), 0), most) if error > 0 else most


def with_error(value: float, error: float) -> str:
    decimals = decimals_for(error)
    return f"{value:z.{decimals}f} ± {error:.{decimals}f}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
