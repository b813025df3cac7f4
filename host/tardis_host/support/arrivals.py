"""A burst's arrival time at infinite frequency, and at the Solar System's barycentre."""

import warnings

from tardis_model.survey.band import DISPERSION_CONSTANT


def dispersion_delay_s(dm: float, freq_mhz: float) -> float:
    """After the arrival at infinite frequency."""
    return DISPERSION_CONSTANT * dm / freq_mhz**2


def barycentric_mjd(
    mjd: float, position_deg: tuple[float, float], place: tuple[float, float, float]
) -> float:
    """In TDB, from a UTC at a `place`: its east longitude, latitude, and height in metres."""
    from astropy import units  # slow to load
    from astropy.coordinates import EarthLocation, SkyCoord
    from astropy.time import Time
    from astropy.utils import data, iers

    # The Earth's orientation matters by under 2 µs, so the tables that came with astropy will do.
    with (
        data.conf.set_temp("allow_internet", False),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        iers.conf.set_temp("iers_degraded_accuracy", "ignore"),
        warnings.catch_warnings(action="ignore"),
    ):
        time = Time(mjd, format="mjd", scale="utc", location=EarthLocation.from_geodetic(*place))
        source = SkyCoord(*position_deg, unit=units.deg)
        return float((time.tdb + time.light_travel_time(source, ephemeris="builtin")).mjd)
