"""Advice on whether a survey's resolution suits its pulses, from closed-form estimates."""

from tardis_model.design import resolution
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

_MAX_SUGGESTED_LOSS = 0.05  # the most S/N that averaging may cost and still be suggested
_MIN_SUGGESTED_GAIN = 1.15
_GRADES = {"fine": "finer than it needs", "nominal": "about right", "coarse": "too coarse for it"}


def resolution_advice(survey: Survey) -> list[str]:
    """Sentences of advice about the survey's narrowest pulse. No plan is needed."""
    band = survey.band
    pulse = survey.narrowest_pulse
    dm_min, dm_max = survey.grid.dm_range
    lines = [_regime_line(band, pulse, dm) for dm in sorted({dm_min, dm_max})]
    if (product := resolution.time_bandwidth(band)) < 1 - 1e-6:
        lines.append(
            f"Warning: channel width times sample time is {product:.2g}. No spectrometer gets "
            "below 1, so these figures do not hold: check the band's units."
        )
    return lines + _time_lines(band, pulse, dm_min, dm_max) + _frequency_lines(band, pulse, dm_max)


def _regime_line(band: Band, pulse: Pulse, dm: float) -> str:
    regime = resolution.regime(band, pulse, dm)
    smear_ms = dm / band.smearing_dm(1.0) * 1e3
    smear = f"is smeared by {smear_ms:.3g} ms within a channel, and " if dm else ""
    return (
        f"At DM {dm:g}, a {pulse.width_s * 1e3:g} ms pulse {smear}keeps about "
        f"{resolution.smooth_snr(band, pulse, dm):.0%} of its S/N. The sampling is "
        f"{_GRADES[regime.time]}, and the channels are {_GRADES[regime.frequency]}."
    )


def _time_lines(band: Band, pulse: Pulse, dm_min: float, dm_max: float) -> list[str]:
    def extent_s(dm: float) -> float:
        return pulse.broadened_width_s(band, dm) + dm / band.smearing_dm(1.0)

    # The S/N goes as (Δt + extent) ** -1/2, so this much may be added to Δt.
    allowance = (1 - _MAX_SUGGESTED_LOSS) ** -2 - 1
    for dm, where in ((dm_min, "at every DM"), (dm_max, f"at DM {dm_max:g}, but more below it")):
        factor = _power_of_two(1 + allowance * (1 + extent_s(dm) / band.sample_s))
        if factor > 1:
            return [
                f"Averaging {factor} samples in time would cost under {_MAX_SUGGESTED_LOSS:.0%} "
                f"of the S/N {where}."
            ]
    return []


def _frequency_lines(band: Band, pulse: Pulse, dm: float) -> list[str]:
    smear_s = dm / band.smearing_dm(1.0)
    rest_s = band.sample_s + pulse.broadened_width_s(band, dm)
    gain = ((rest_s + smear_s) / (rest_s + smear_s / 2)) ** 0.5
    if gain >= _MIN_SUGGESTED_GAIN:
        return [f"Twice the channels would raise the S/N at DM {dm:g} by about {gain - 1:.0%}."]
    spare_s = ((1 - _MAX_SUGGESTED_LOSS) ** -2 - 1) * (rest_s + smear_s)
    factor = _power_of_two(1 + spare_s / max(smear_s, spare_s / band.channels))
    if 1 < factor <= band.channels and dm > 0:
        return [
            f"Averaging {factor} channels would cost under {_MAX_SUGGESTED_LOSS:.0%} "
            "of the S/N at every DM."
        ]
    return []


def _power_of_two(most: float) -> int:
    return 1 << (int(most).bit_length() - 1)
