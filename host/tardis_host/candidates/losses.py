"""Saying how much sensitivity a search lost, for how long, and why."""

from collections.abc import Mapping

from tardis_host.support.digits import significant

PROBE_WIDTH_S = 0.008  # of the burst for which the noise is measured
_MIN_FRACTION = 0.02  # of the time: a steady beam follows its common level for less


def lost_sensitivity(counts: Mapping[str, int], spectra: int, sample_s: float) -> list[str]:
    """One sentence for each cause. `spectra` is the total of all the beams that `counts` covers."""

    def lasting(name: str) -> str:
        part = min(counts[name], spectra)
        return f"for {significant(part * sample_s)} s ({part / spectra:.0%} of the data)"

    notes = []
    if noisy := counts.get("noisy_spectra"):
        notes.append(
            f"{lasting('noisy_spectra')} interference or an unsteady baseline raised the noise, "
            f"and a burst {PROBE_WIDTH_S * 1e3:g} ms wide lost about "
            f"{counts['noisy_lost_spectra'] / noisy:.0%} of its S/N"
        )
    if counts.get("followed_spectra", 0) > _MIN_FRACTION * spectra:
        notes.append(
            f"{lasting('followed_spectra')} a level that all channels share moved and was "
            "subtracted, so a burst whose sweep was only twice its width lost up to half its S/N"
        )
    if crowded := counts.get("crowded_spectra"):
        notes.append(
            f"{lasting('crowded_spectra')} there were too many events, and the weakest were "
            f"dropped: bursts below about S/N {counts['crowded_snr_total'] / crowded:.0f} were lost"
        )
    elif dropped := counts.get("dropped_events"):
        notes.append(
            f"{dropped:,} of the weakest events were dropped because the engine's queue was full, "
            "so faint bursts at those times were lost"
        )
    return notes
