"""What a burst's announcement needs besides its fit: its dates, flux and Galactic DM."""

import logging
import math
from collections.abc import Iterator

from tardis_host.candidates.refinement.burst_fit import BurstFit
from tardis_host.inputs.site import Site
from tardis_host.outputs.fit_values import Values
from tardis_host.recordings import Recording
from tardis_host.recordings.base import DAY_S
from tardis_host.support import galaxy
from tardis_host.support.angles import to_galactic
from tardis_host.support.arrivals import barycentric_mjd, dispersion_delay_s
from tardis_host.support.digits import decimals_for, significant, with_error
from tardis_host.support.utc import unix_of, utc_text
from tardis_model.errors import TardisError

_KEYS = (
    *("mjd", "utc", "infinite_mjd", "infinite_utc", "infinite_error_s", "barycentric_mjd"),
    *("peak_flux_jy", "fluence_jy_ms", "fluence_error_jy_ms"),
    *("ra_deg", "dec_deg", "gl_deg", "gb_deg", "galactic_dm", "excess_dm"),
)

log = logging.getLogger(__name__)


def telegram_values(
    fit: BurstFit, recording: Recording, site: Site, position: tuple[float, float] | None
) -> Values:
    """Those that cannot be known are None."""
    values: Values = dict.fromkeys(_KEYS)
    band, shape = recording.band, fit.strongest.shape
    if recording.start_mjd is not None:
        mjd = recording.start_mjd + shape.time * band.sample_s / DAY_S
        delay_s = dispersion_delay_s(1.0, band.high_mhz)
        infinite = mjd - shape.dm * delay_s / DAY_S
        # A higher DM makes the time at the band's top edge earlier too, so the two errors add.
        time_error, dm_error, *_ = fit.strongest.errors
        values |= {"mjd": mjd, "utc": utc_text(unix_of(mjd)), "infinite_mjd": infinite}
        values["infinite_utc"] = utc_text(unix_of(infinite))
        values["infinite_error_s"] = time_error * band.sample_s + dm_error * delay_s
        if position and site.place:
            values["barycentric_mjd"] = barycentric_mjd(infinite, position, site.place)
    if site.gain_k_jy and site.tsys_k:
        jy = fit.sample_sigma * site.noise_jy(band.channel_mhz, band.sample_s)
        jy_ms = jy * 1e3 * band.sample_s * fit.patch.cutout.step
        values["peak_flux_jy"] = jy * fit.peak
        values["fluence_jy_ms"] = jy_ms * float(fit.fluences.sum())
        values["fluence_error_jy_ms"] = jy_ms * math.sqrt(fit.fluence_covariance.sum())
    if position:
        values["ra_deg"], values["dec_deg"] = position
        values["gl_deg"], values["gb_deg"] = to_galactic(*position)
    if position and galaxy.is_installed():
        try:
            with galaxy.Galaxy() as model:
                values["galactic_dm"] = model.dm(position).result()
            values["excess_dm"] = shape.dm - values["galactic_dm"]
        except TardisError as error:
            log.warning("%s", error)
    return values


def telegram_summary(values: Values) -> Iterator[str]:
    has_position = values["ra_deg"] is not None
    if values["mjd"] is None:
        yield "UTC: not known, as the recording has no date"
    else:
        yield f"UTC at {values['reference_mhz']:g} MHz: {values['utc']}"
        error_s = values["infinite_error_s"]
        error_ms = significant(1e3 * error_s, 2)
        yield f"UTC at infinite frequency: {values['infinite_utc']} ± {error_ms} ms"
        fix = "a --site with longitude_deg and latitude_deg" if has_position else "--position"
        mjd = values["barycentric_mjd"]
        text = f"{mjd:.{decimals_for(error_s / DAY_S, 11)}f}" if mjd else f"needs {fix}"
        yield f"Barycentric MJD (TDB) at infinite frequency: {text}"
    if values["peak_flux_jy"] is None:
        yield "Peak flux density and fluence: need a --site with gain_k_jy and tsys_k"
    else:
        fluence = with_error(values["fluence_jy_ms"], values["fluence_error_jy_ms"])
        yield f"Peak flux density: {significant(values['peak_flux_jy'], 2)} Jy"
        yield f"Fluence: {fluence} Jy ms, averaged over the band, if at the beam's centre"
    if values["galactic_dm"] is not None:
        towards = f"l = {values['gl_deg']:.2f}°, b = {values['gb_deg']:+.2f}°"
        yield f"The Galaxy's DM ({galaxy.MODEL}) at {towards}: {values['galactic_dm']:.1f}"
        yield f"Excess DM: {values['excess_dm']:.1f}"
    elif not has_position:
        yield "The Galaxy's DM: needs --position"
    elif not galaxy.is_installed():
        yield f"The Galaxy's DM: {galaxy.HOW_TO_INSTALL}"
