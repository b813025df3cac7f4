"""A detection in the FRB community's VOEvent (Petroff et al. 2017)."""

import time
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from tardis_host.inputs.site import Site
from tardis_host.outputs.candidate_list import dm_error
from tardis_host.outputs.live.announcement import Announcement
from tardis_host.support.angles import to_galactic
from tardis_host.support.galaxy import MODEL
from tardis_host.support.utc import utc_text

_NAMESPACE = "http://www.ivoa.net/xml/VOEvent/v2.0"
_FRAME = "UTC-FK5-GEO"
_SURE_SNR = 20.0  # importance is S/N over this
_MAX_IMPORTANCE = 0.9  # FRBCAT takes 0.95 or more as verified

_Parameter = tuple[str, float | str, str, str]  # name, value, unit, UCD


def voevent(burst: Announcement, site: Site, role: str) -> bytes:
    one, band = burst.candidate, burst.beam.result.band
    position = burst.beam.recording.pointing.position_deg
    radius_deg, meaning = site.beam_semi_major_arcmin / 60, "the beam's centre"
    if burst.beam.recording.shares_pointing:
        # The beam's own place is unknown. This radius holds all the beams, even if in one row.
        radius_deg, meaning = min(radius_deg * (2 * band.beams - 1), 180), "that of all the beams"
    ivorn = f"{site.ivorn}#{burst.name.replace('candidate-', 'FRB')}"
    event = Element("voe:VOEvent", {"xmlns:voe": _NAMESPACE}, version="2.0", role=role, ivorn=ivorn)

    who = _add(event, "Who", AuthorIVORN=site.ivorn, Date=utc_text(time.time())[:19])
    _add(who, "Author", contactEmail=site.contact_email, contactName=site.contact_name)

    what = _add(event, "What")
    _group(what, "observatory parameters", _of_observatory(burst, site))
    _group(what, "event parameters", _of_event(burst, site, position))

    where_when = _add(event, "WhereWhen")
    location = _add(where_when, "ObsDataLocation")
    SubElement(location, "ObservatoryLocation", id=site.observatory)
    observation = _add(location, "ObservationLocation")
    SubElement(observation, "AstroCoordSystem", id=_FRAME)
    coordinates = SubElement(observation, "AstroCoords", coord_system_id=_FRAME)
    _add(SubElement(coordinates, "Time", unit="s"), "TimeInstant", ISOTime=utc_text(burst.unix))
    if position:
        place = _add(coordinates, "Position2D", Name1="RA", Name2="Dec")
        place.set("unit", "deg")
        _add(place, "Value2", C1=f"{position[0]:.6f}", C2=f"{position[1]:.6f}")
        SubElement(place, "Error2Radius").text = f"{radius_deg:.6g}"
    note = f"The time is topocentric, at {band.high_mhz:g} MHz. A position is {meaning}."
    SubElement(where_when, "Description").text = note

    reason = (
        f"Not yet seen by a person. Importance is S/N over {_SURE_SNR:g}, up to {_MAX_IMPORTANCE}."
    )
    why = _add(event, "Why", Name=utc_text(burst.unix, "FRB%y%m%d"), Description=reason)
    why.set("importance", f"{min(one.snr / _SURE_SNR, _MAX_IMPORTANCE):.2f}")
    indent(event)
    return bytes(tostring(event, "utf-8", xml_declaration=True))


def _of_observatory(burst: Announcement, site: Site) -> list[_Parameter]:
    band, major = burst.beam.result.band, site.beam_semi_major_arcmin
    minor, ellipse = site.beam_semi_minor_arcmin or major, "instr.beam;pos.errorEllipse;"
    return [
        ("beam_semi-major_axis", float(major), "MM", f"{ellipse}phys.angSize.smajAxis"),
        ("beam_semi-minor_axis", float(minor), "MM", f"{ellipse}phys.angSize.sminAxis"),
        ("beam_rotation_angle", float(site.beam_angle_deg), "Degrees", f"{ellipse}instr.offset"),
        ("sampling_time", 1e3 * band.sample_s, "ms", "time.resolution"),
        ("bandwidth", float(band.high_mhz - band.low_mhz), "MHz", "instr.bandwidth"),
        ("nchan", band.channels, "", "meta.number;em.freq;em.bin"),
        ("centre_frequency", (band.high_mhz + band.low_mhz) / 2, "MHz", "em.freq;instr"),
        ("npol", int(site.npol), "", ""),
        ("bits_per_sample", burst.beam.recording.bits, "", ""),
        ("gain", float(site.gain_k_jy), "K/Jy", ""),
        ("tsys", float(site.tsys_k), "K", "phot.antennaTemp"),
        ("backend", site.backend, "", ""),
        ("beam", burst.beam.number, "", ""),
    ]


def _of_event(
    burst: Announcement, site: Site, position: tuple[float, float] | None
) -> list[_Parameter]:
    one, band = burst.candidate, burst.beam.result.band
    flux_jy = one.snr * site.noise_jy(band.high_mhz - band.low_mhz, one.width_s)
    parameters: list[_Parameter] = [
        ("dm", one.dm, "pc/cm^3", "phys.dispMeasure"),
        ("dm_error", one.dm_error or dm_error(one, band), "pc/cm^3", "stat.error;phys.dispMeasure"),
        ("width", 1e3 * one.width_s, "ms", "time.duration;src.var.pulse"),
        ("snr", one.snr, "", "stat.snr"),
        ("flux", flux_jy, "Jy", "phot.flux"),
    ]
    if position:
        longitude, latitude = to_galactic(*position)
        parameters += [("gl", longitude, "Degrees", "pos.galactic.lon")]
        parameters += [("gb", latitude, "Degrees", "pos.galactic.lat")]
    if burst.galactic_dm is not None:
        parameters += [("mw_dm_limit", burst.galactic_dm, "pc/cm^3", "phys.dispMeasure")]
        parameters += [("galactic_electron_model", MODEL, "", "")]
    return parameters


def _group(what: Element, name: str, parameters: list[_Parameter]) -> None:
    group = SubElement(what, "Group", name=name)
    for key, value, unit, ucd in parameters:
        kind = "string" if isinstance(value, str) else "int" if isinstance(value, int) else "float"
        text = f"{value:.8g}" if kind == "float" else str(value)
        stated = {"name": key, "value": text, "dataType": kind, "unit": unit, "ucd": ucd}
        SubElement(group, "Param", {label: text for label, text in stated.items() if text})


def _add(parent: Element, tag: str, **children: str) -> Element:
    element = SubElement(parent, tag)
    for child, text in children.items():
        SubElement(element, child).text = text
    return element
