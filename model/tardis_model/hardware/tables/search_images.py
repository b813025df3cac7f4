"""The detector's calibration table and the conditioner's mask, as ROM words and image files."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from tardis_model.conditioning.conditioner import Conditioning
from tardis_model.detection.detector import (
    GAIN_BITS,
    MAX_LEVEL,
    MAX_SHIFT,
    MAX_STEP,
    UNIT_LEVEL,
    WIDTHS,
    Calibration,
)
from tardis_model.detection.events import EVENT_FIELDS
from tardis_model.hardware.tables.images import (
    ONE_TIER_VERSION,
    TIERS_VERSION,
    image_name,
    write_image,
)
from tardis_model.hardware.tables.shape import Shape
from tardis_model.planning.runs import MAX_DELAY

SEARCH_MANIFEST = "search.json"
# Tables always store the predicted noise as level 1634, whatever UNIT_LEVEL is in this version of
# the detector. So a table works with a bitstream of any version.
LEVEL_BIAS = 1634 - UNIT_LEVEL


def calibration_fields(sum_bits: int) -> dict[str, int]:
    return {
        "delay": MAX_DELAY.bit_length(),
        "offset": sum_bits,
        "shift": MAX_SHIFT.bit_length(),
        "most_step": MAX_STEP.bit_length(),
        "trusted_level": MAX_LEVEL.bit_length(),
    } | {f"gain_{width}": GAIN_BITS for width in WIDTHS}


def calibration_words(calibration: Calibration, sum_bits: int) -> list[int]:
    """Pack the calibration into one word per trial."""
    columns = vars(calibration) | {
        f"gain_{width}": gains for width, gains in zip(WIDTHS, calibration.gains, strict=True)
    }
    columns["trusted_level"] = calibration.trusted_level + LEVEL_BIAS
    words, position = np.zeros(len(calibration.delay), object), 0
    for name, bits in calibration_fields(sum_bits).items():
        assert not (columns[name] >> bits).any(), f"{name} does not fit in {bits} bits"
        words |= columns[name].astype(object) << position
        position += bits
    return list(words)


def mask_words(settings: Conditioning) -> list[int]:
    """One word per channel, which is 1 if the user masks it."""
    return [int(barred) for barred in np.isin(np.arange(settings.channels), settings.mask)]


def write_search_images(
    directory: Path,
    settings: Conditioning,
    calibration: Calibration,
    shape: Shape,
    prefix: str = "",
) -> None:
    """Write the images that the chain needs besides the core's, and their manifest."""
    images, sum_bits = {}, shape.sum_bits
    for name, fields, words in (
        ("calibration", calibration_fields(sum_bits), calibration_words(calibration, sum_bits)),
        ("mask", {"barred": 1}, mask_words(settings)),
    ):
        file = image_name(name, prefix)
        checksum = write_image(directory / file, words, sum(fields.values()))
        images[name] = {"file": file, "fields": fields, "sha256": checksum}
    manifest = {
        "version": TIERS_VERSION if shape.top_tier or shape.packed else ONE_TIER_VERSION,
        "settings": asdict(settings),
        "images": images,
        "event_fields": EVENT_FIELDS,
    }
    (directory / SEARCH_MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n")
