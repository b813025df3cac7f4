"""The HTML report: one file, with no script and nothing to fetch."""

import base64
from collections.abc import Mapping, Sequence
from importlib.metadata import version

from tardis_host.candidates.coincidence import Row
from tardis_host.candidates.flags import MEANINGS
from tardis_host.outputs.beams import Beam
from tardis_host.outputs.candidate_list import Fields
from tardis_host.outputs.masked import masked_by_search, masked_by_user, unsearched
from tardis_host.outputs.pages import page_environment
from tardis_host.outputs.quoted import quoted, quoted_band, quoted_position
from tardis_host.support.digits import counted, significant

_MAX_ROWS, _MAX_BAND_PLOTS = 500, 36


def render_report(
    rows: Sequence[Row],
    fields: Sequence[Fields],
    beams: Mapping[int, Beam],
    plots: Mapping[int, bytes],
    command: str,
) -> str:
    """`plots` holds PNGs by row number, from 1, in the order to show them."""
    results = [beam.result for beam in beams.values()]
    environment = page_environment()
    for describe in (masked_by_user, masked_by_search, unsearched, quoted_band, quoted_position):
        environment.filters[describe.__name__] = describe
    environment.filters.update(png=_data_uri, counted=counted, significant=significant)
    overview, band_plots = None, []
    if any(result.plots for result in results):
        from tardis_host.outputs.plots import band_plot, overview_plot  # slow to load

        overview = overview_plot(rows, results) if len(rows) > 1 else None
        band_plots = [band_plot(result) for result in results[:_MAX_BAND_PLOTS]]
    best = sorted(enumerate(rows, 1), key=lambda pair: pair[1].candidate.rank())[:_MAX_ROWS]
    return environment.get_template("report.html.jinja").render(
        beams=list(beams.values()),
        results=results,
        total=len(rows),
        flagged=sum(bool(row.candidate.flag) for row in rows),
        listed=[
            (number, row.candidate, quoted(row.candidate, beams[row.beam]), fields[number - 1])
            for number, row in best
        ],
        flags={
            flag: (meaning, sum(flag in row.candidate.flag for row in rows))
            for flag, meaning in MEANINGS.items()
        },
        lost=unsearched(*results) if results else "none",
        plots=plots,
        overview=overview,
        band_plots=band_plots,
        command=command,
        release=version("tardis-fpga"),
    )


def _data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()
