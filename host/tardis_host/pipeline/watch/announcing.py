"""Giving each burst its own time, position and known source, and checking that these can be had."""

import functools
import logging
from collections.abc import Iterable, Sequence
from concurrent.futures import Future
from dataclasses import replace

from tardis_host.candidates.result import SearchedBeam
from tardis_host.inputs.site import Site
from tardis_host.live.ring import Ring
from tardis_host.live.source import LiveSource
from tardis_host.outputs.beams import BeamHeader
from tardis_host.outputs.candidate_list import values_of
from tardis_host.outputs.live.announcement import Announcement
from tardis_host.pipeline.stream import Found
from tardis_host.pipeline.watch.settings import WatchSettings
from tardis_host.recordings import Recording
from tardis_host.recordings.base import RecordingMetadata
from tardis_host.support.angles import to_packed
from tardis_host.support.utc import mjd_of
from tardis_model.errors import TardisError
from tardis_model.planning.plan import Plan

log = logging.getLogger(__name__)


class Announcer:
    def __init__(self, ring: Ring, plan: Plan, settings: WatchSettings, is_live: bool) -> None:
        dms = [trial.dm for trial in plan.trials]
        self._ring, self._dm_range, self._site = ring, (min(dms), max(dms)), settings.outputs.site
        self._near = functools.lru_cache(2 * ring.beams)(settings.known.near)
        self._galaxy, self._is_live = settings.galaxy, is_live
        self._headers: dict[int, Recording] = {}  # each beam's latest

    def prepare(self, headers: Iterable[Recording]) -> None:
        """Start on the Galaxy's DM as soon as a beam's header points somewhere new."""
        for beam, header in enumerate(headers if self._galaxy else ()):
            if self._headers.get(beam) is not header:
                self._headers[beam] = header
                self._ask_galaxy(_with_position(header, beam, self._ring.beams, self._site))

    def announcement(self, found: Found) -> Announcement:
        row, ring = found.row, self._ring
        header = _with_position(found.header, row.beam, ring.beams, self._site)
        searched = SearchedBeam(
            name=header.name,
            source_name=header.source_name,
            start_mjd=None if header.start_mjd is None else mjd_of(ring.origin),
            offset_s=0.0,
            band=replace(ring.band, beams=ring.beams),
            dm_range=self._dm_range,
        )
        beam, one = BeamHeader(row.beam, searched, header), row.candidate
        values = values_of(row, beam, self._near(header.pointing.position_deg))
        last = (one.time_s + ring.band.sweep_s(one.dm)) / ring.band.sample_s
        swept = ring.arrival(int(last))
        return Announcement(one, beam, values, ring.origin, swept, self._galactic_dm(header))

    def _ask_galaxy(self, header: Recording) -> Future[float] | None:
        position = header.pointing.position_deg
        return self._galaxy.dm(position) if self._galaxy and position else None

    def _galactic_dm(self, header: Recording) -> float | None:
        """A live search does not wait for it."""
        asked = self._ask_galaxy(header)
        if asked and (asked.done() or not self._is_live) and not asked.exception():
            return asked.result()
        if self._galaxy:
            log.warning("the Galaxy's DM is not known for %s, and counts as 0", header.name)
        return None


def check_sources(sources: Sequence[LiveSource], settings: WatchSettings) -> None:
    """Refuse triggers that a receiver would discard, and warn of beams that have no position."""
    rules, site = settings.outputs.rules, settings.outputs.site
    for source in sources if rules.receivers else ():
        name = source.beams[0].name
        if source.stored and source.beams[0].start_mjd is None:
            raise TardisError(
                f"{name} has no date, so a trigger would be a guess: put one in its header, or "
                "leave out --trigger"
            )
        if not source.states_start and rules.utc_start is None:
            raise TardisError(
                f"{name} has no UTC_START, and a receiver discards a trigger without its own: "
                "add --utc-start with the receiver's"
            )
    # A beam whose header has yet to come cannot be checked.
    headers = [source.stored and beam for source in sources for beam in source.beams]
    if site and site.beam_ra_deg and len(site.beam_ra_deg) != len(headers):
        raise TardisError(
            f"the site file has positions for {len(site.beam_ra_deg)} beams, and there are "
            f"{len(headers)}: correct beam_ra_deg and beam_dec_deg"
        )
    if site or settings.known.sources or settings.galaxy:
        placed = [
            _with_position(one, n, len(headers), site) for n, one in enumerate(headers) if one
        ]
        fix = "list beam_ra_deg and beam_dec_deg in the site file of --voevent"
        if lacking := [one.name for one in placed if not one.pointing.position_deg]:
            if settings.galaxy:
                raise TardisError(f"{lacking[0]} has no position, for the Galaxy's DM: {fix}")
            log.warning("%s has no position, for VOEvents or known sources: %s", lacking[0], fix)
        elif sharing := [one.name for one in placed if one.shares_pointing]:
            log.warning("%s has only the position that all beams share: %s", sharing[0], fix)


def _with_position(header: Recording, beam: int, beams: int, site: Site | None) -> Recording:
    """A beam's own position comes before a shared one, and the header's before the site file's."""
    placed, has_position = RecordingMetadata.of(header), bool(header.pointing.position_deg)
    if not site or (has_position and not header.shares_pointing):
        return placed
    if site.beam_ra_deg:
        ra, dec, placed.shares_pointing = site.beam_ra_deg[beam], site.beam_dec_deg[beam], False
    elif not has_position and site.ra_deg is not None and site.dec_deg is not None:
        ra, dec, placed.shares_pointing = site.ra_deg, site.dec_deg, beams > 1
    else:
        return placed
    packed = {"ra_hhmmss": to_packed(ra / 15), "dec_ddmmss": to_packed(dec)}
    placed.pointing = replace(header.pointing, **packed)  # type: ignore[arg-type]
    return placed
