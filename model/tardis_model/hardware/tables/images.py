"""Tables on disk: one hex image for each ROM, and a manifest that describes them."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from tardis_model.arrays import Ints
from tardis_model.errors import TardisError
from tardis_model.hardware.tables.packing import Tables
from tardis_model.hardware.tables.shape import LATER_SIZES, Shape

ONE_TIER_VERSION, TIERS_VERSION = 1, 2  # a reader of version 1 would misread tiers
MANIFEST = "tables.json"


def image_name(table: str, prefix: str = "") -> str:
    return f"{prefix}table_{table}.hex"


def write_image(path: Path, words: list[int], bits: int) -> str:
    """Write one image for `$readmemh`, a word per line, and return its SHA-256."""
    digits = -(-bits // 4)
    image = "".join(f"{word:0{digits}x}\n" for word in words).encode()
    path.write_bytes(image)
    return hashlib.sha256(image).hexdigest()


def write_images(directory: Path, tables: Tables, delays: Ints, prefix: str = "") -> None:
    """Write the core's images and their manifest."""
    shape, images = tables.shape, {}
    for name in tables.words:
        file = image_name(name, prefix)
        checksum = write_image(directory / file, tables.rom(name), shape.rom_size(name)[0])
        images[name] = {
            "file": file,
            "fields": _stored(shape.table_fields[name], "tier"),
            "entries_a_word": shape.entries_a_word(name),
            "sha256": checksum,
        }
    manifest = {
        "version": TIERS_VERSION
        if any(getattr(shape, name) for name in LATER_SIZES)
        else ONE_TIER_VERSION,
        "shape": _stored(asdict(shape), *LATER_SIZES),
        "images": images,
        "delays": delays.tolist(),
        "leads": [shape.lead(beam) for beam in range(shape.beams)],
    }
    if shape.top_tier:
        manifest["steps"] = tables.trial_steps().tolist()
    manifest["sha256"] = _checksum(manifest)
    (directory / MANIFEST).write_text(json.dumps(manifest, indent=1) + "\n")


def _stored(values: dict[str, Any], *later: str) -> dict[str, Any]:
    """Leave out the `later` keys that are 0, because a reader of version 1 refuses them."""
    return {name: value for name, value in values.items() if name not in later or value}


def _checksum(manifest: dict[str, Any]) -> str:
    """The SHA-256 of the manifest's values, whatever the file's whitespace and key order."""
    text = json.dumps(manifest, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def read_images(directory: Path) -> tuple[Tables, Ints]:
    """Read back the tables and each trial's delay that `write_images` wrote."""
    again = "write the tables again with `tardis-fpga plan`"
    try:
        manifest = json.loads((directory / MANIFEST).read_bytes())
        if manifest["version"] not in (ONE_TIER_VERSION, TIERS_VERSION):
            raise TardisError(
                f"{directory / MANIFEST} is version {manifest['version']} and this release reads "
                f"up to version {TIERS_VERSION}: upgrade tardis-fpga"
            )
        if manifest.pop("sha256") != _checksum(manifest):
            raise TardisError(f"{directory / MANIFEST} does not match its checksum: {again}")
        shape, words = Shape(**manifest["shape"]), {}
        for name in shape.table_depths:
            path = directory / Path(manifest["images"][name]["file"]).name
            # Git or an editor on Windows may have changed the line endings.
            image = path.read_bytes().replace(b"\r\n", b"\n")
            if hashlib.sha256(image).hexdigest() != manifest["images"][name]["sha256"]:
                raise TardisError(f"{path} does not match its checksum: {again}")
            words[name] = _entries([int(word, 16) for word in image.split()], shape, name)
        # A board's tables may be shorter than its shape, and the last word of codes is padded.
        rows = sum(tile.rows * tile.passes for tile in Tables(shape, words).tiles())
        words["codes"] = words["codes"][: rows * shape.lanes]
        return Tables(shape, words), np.array(manifest["delays"], dtype=np.int64)
    except OSError as error:
        raise TardisError(f"cannot read {error.filename} ({error.strerror}): {again}") from None
    except (KeyError, TypeError, ValueError, RecursionError):
        raise TardisError(f"{directory / MANIFEST} is damaged: {again}") from None


def _entries(rom: list[int], shape: Shape, name: str) -> Ints:
    bits = shape.table_bits(name)
    shifts = range(0, shape.rom_size(name)[0], bits)
    entries = (word >> shift & (1 << bits) - 1 for word in rom for shift in shifts)
    return np.fromiter(entries, np.int64)
