"""The values of `fit`, for fit.json and for the terminal."""

import math
from collections.abc import Iterator
from typing import Any

from tardis_host.candidates.refinement.burst_fit import BurstFit
from tardis_host.candidates.refinement.fitting import DM, TAIL, TIME, WIDTH
from tardis_host.candidates.refinement.quality import POOR_FIT, SATURATED
from tardis_host.recordings import Recording
from tardis_host.support.digits import counted, significant, with_error
from tardis_host.support.text_table import text_table

FIT_VERSION = 1
_HEADINGS = ("component", "time (s)", "width (ms)", "S/N", "band (MHz)", "fluence (%)")
_WARNINGS = {
    POOR_FIT: "the model does not explain the samples, so try other --components or --window",
    SATURATED: "the samples were clipped, so the burst is narrower and brighter than it reads",
}

Values = dict[str, Any]


def fit_values(fit: BurstFit, recording: Recording) -> Values:
    band, sample_s = recording.band, recording.band.sample_s
    shape, errors, total = fit.strongest.shape, fit.strongest.errors, fit.fluences.sum()
    components = [
        {
            "time_s": recording.offset_s + one.shape.time * sample_s,
            "time_error_s": one.errors[TIME] * sample_s,
            "width_s": one.shape.width * sample_s,
            "width_error_s": one.errors[WIDTH] * sample_s,
            "snr": one.snr,
            "low_mhz": band.part(one.shape.channels).low_mhz,
            "high_mhz": band.part(one.shape.channels).high_mhz,
            "fluence_fraction": float(fluence / total),
        }
        for one, fluence in zip(fit.components, fit.fluences, strict=True)
    ]
    return {
        "version": FIT_VERSION,
        "file": recording.name,
        "source": recording.source_name,
        "time_s": recording.offset_s + shape.time * sample_s,
        "time_error_s": errors[TIME] * sample_s,
        "reference_mhz": band.high_mhz,
        "dm": shape.dm,
        "dm_error": errors[DM] or None,
        "snr": fit.snr,
        "scattering_s": shape.tail * sample_s,
        "scattering_error_s": errors[TAIL] * sample_s or None,
        "scattering_mhz": (band.low_mhz + band.high_mhz) / 2,
        "smear": shape.smear,
        "bin_s": fit.patch.cutout.step * sample_s,
        "reduced_chi2": fit.quality.reduced_chi2,
        "fit_warning": fit.quality.warning,
        "components": components,
    }


def quoted_dm(values: Values) -> str:
    error = values["dm_error"]
    return with_error(values["dm"], error) if error else f"{values['dm']:.10g} (fixed)"


def quoted_scattering(values: Values) -> str:
    if not (error := values["scattering_error_s"]):
        return "none found"
    tail = with_error(1e3 * values["scattering_s"], 1e3 * error)
    return f"{tail} ms at {values['scattering_mhz']:g} MHz"


def fit_summary(values: Values) -> Iterator[str]:
    components = values["components"]
    count, bin_ms = counted(len(components), "component"), significant(1e3 * values["bin_s"])
    yield f"S/N {values['snr']:.1f} in {count}, fitted in bins of {bin_ms} ms."
    yield f"DM: {quoted_dm(values)}"
    yield f"Scattering: {quoted_scattering(values)}"
    if not math.isclose(values["smear"], 1):
        yield f"Smearing within a channel: {values['smear']:.0%} of what the DM would make"
    yield f"Reduced χ²: {values['reduced_chi2']:.2f}"
    yield from (
        f'"{key}": {text}.' for key, text in _WARNINGS.items() if key in values["fit_warning"]
    )
    rows = [
        (
            str(number),
            with_error(one["time_s"], one["time_error_s"]),
            with_error(1e3 * one["width_s"], 1e3 * one["width_error_s"]),
            f"{one['snr']:.1f}",
            f"{one['low_mhz']:g} to {one['high_mhz']:g}",
            f"{100 * one['fluence_fraction']:.0f}",
        )
        for number, one in enumerate(components, 1)
    ]
    yield f"\n{text_table(_HEADINGS, rows)}"
    yield f"Times are at {values['reference_mhz']:g} MHz, from the start of the file."
