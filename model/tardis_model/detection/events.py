"""The detector's events, and how the hardware packs one into a word."""

import numpy as np
from numpy.typing import NDArray

SNR_UNIT, SNR_BITS = 32, 18
DEFAULT_SNR = 7.0  # the default threshold for candidates, and the hardware's after reset
MIN_FIRST_SNR = 5.2  # the lowest threshold at which the chain passes events on for refinement

# `column` is the index of the boxcar's last sample. It and `width` count the trial's downsampled
# samples. `snr` is in units of 1 / SNR_UNIT.
EVENT = np.dtype([(name, np.int64) for name in ("beam", "trial", "column", "width", "snr")])
Events = NDArray[np.void]

# Least significant first, as in every table.
EVENT_FIELDS = {"column": 40, "snr": SNR_BITS - 1, "width": 7}


def unpack_events(
    words: NDArray[np.uint64], beams: NDArray[np.integer], trials: NDArray[np.integer]
) -> Events:
    events = np.zeros(len(words), EVENT)
    events["beam"], events["trial"] = beams, trials
    for name, bits in EVENT_FIELDS.items():
        events[name], words = words & np.uint64((1 << bits) - 1), words >> np.uint64(bits)
    return events
