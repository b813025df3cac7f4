"""Everything that follows a burst. None of it can hold up the search of a live source."""

import functools
import json
import logging
import math
import sys
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tardis_host.inputs.site import Site
from tardis_host.outputs import candidate_list
from tardis_host.outputs.candidate_list import Kind
from tardis_host.outputs.live import triggers
from tardis_host.outputs.live.announcement import INJECTED, Announcement
from tardis_host.outputs.live.archive import Archive
from tardis_host.outputs.live.growing_list import GrowingList
from tardis_host.outputs.live.metrics import Measure, Metrics
from tardis_host.outputs.live.triggers import TriggerRules, Triggers
from tardis_host.outputs.live.voevent import voevent
from tardis_host.outputs.pages import page_environment
from tardis_host.support.addresses import Address
from tardis_host.support.atomic import whole_directory, whole_file
from tardis_host.support.background import Background
from tardis_host.support.messages import explain, write_line
from tardis_host.support.utc import utc_text

_MAX_WAITING, _ROWS_SHOWN = 10_000, 100
_REFRESH_S = 2.0
_LAST_REPORT_S = 1.0  # the last report is given so long, even if other outputs used up the time

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutputSettings:
    directory: Path
    rules: TriggerRules = field(default_factory=TriggerRules)
    site: Site | None = None  # for VOEvents
    role: str = "test"
    keep_bytes: float = 1e10
    metrics: Address | None = None


class Publisher:
    """If it is `blocking`, as for a replay, it waits for its outputs instead of leaving any out.

    It waits for nothing once `is_overdue()`.
    """

    def __init__(
        self, choice: OutputSettings, blocking: bool, is_overdue: Callable[[], bool]
    ) -> None:
        self._choice, directory = choice, choice.directory
        directory.mkdir(parents=True, exist_ok=True)
        self._candidates = GrowingList(directory / "candidates.csv", candidate_list.COLUMNS)
        sent = GrowingList(directory / "triggers.csv", triggers.COLUMNS)
        self._listing = Background("write the lists", _MAX_WAITING, blocking, is_overdue)
        self._printing = Background("print", _MAX_WAITING, blocking, is_overdue)
        self._has_reader, self._report_due = True, math.inf
        self._paging = Background(
            "write the report",
            1,
            True,
            lambda: is_overdue() and time.monotonic() > self._report_due,
        )
        self._listing.add(self._candidates.append)

        def record(cells: Sequence[object]) -> None:
            self._listing.add(functools.partial(sent.append, cells))

        self.triggers = Triggers(choice.rules, record, is_overdue)
        self.archive = Archive(directory, choice.keep_bytes, blocking, is_overdue)
        self.counts = Counter(unflagged=0, flagged=0)
        self._latest = {kind: deque[dict[str, Any]](maxlen=_ROWS_SHOWN) for kind in Kind}
        self._page = page_environment().get_template("live/report.html.jinja")

    def announce(self, burst: Announcement) -> None:
        choice = self._choice
        is_wanted = bool(choice.rules.receivers or choice.site)
        values = burst.as_json(is_trigger := is_wanted and self.triggers.consider(burst))
        if not burst.candidate.flag.startswith(INJECTED):
            self.counts["flagged" if burst.candidate.flag else "unflagged"] += 1
        self._latest[burst.kind].append(values)
        self._listing.add(functools.partial(self._list, burst, json.dumps(values)))
        if is_trigger and choice.site:
            self._listing.add(functools.partial(self._write_voevent, burst, choice.site))

    @contextmanager
    def reporting(
        self,
        of_search: Callable[[], list[Measure]],
        names: Callable[[], list[str]],
        ending: Callable[[], str],
        notes: Callable[[], list[str]],
    ) -> Iterator[None]:
        """Keep the page and the metrics current. At the end, finish the outputs that are waiting.

        `ending` gives the reason why the search ended, or nothing while it goes on. `notes` gives
        the sentences on lost sensitivity.
        """

        def measures() -> list[Measure]:
            return of_search() + self._measures()

        def refresh() -> None:
            self._paging.add(
                lambda: self._write_page(measures(), names(), metrics, ending(), notes())
            )

        def keep_refreshing() -> None:
            refresh()
            while not ended.wait(_REFRESH_S):
                refresh()

        metrics, ended = Metrics(measures), threading.Event()
        with ExitStack() as stack:
            if self._choice.metrics:
                address, stop_serving = metrics.serve(self._choice.metrics)
                stack.callback(stop_serving)
                log.info("metrics are at http://%s/metrics", address)
            threading.Thread(target=keep_refreshing, daemon=True).start()
            try:
                yield
            finally:
                for work in (self.triggers, self._listing, self._printing, self.archive):
                    work.finish()
                ended.set()
                self._report_due = time.monotonic() + _LAST_REPORT_S
                refresh()
                self._paging.finish()

    def _list(self, burst: Announcement, line: str) -> None:
        """On disk first, so that a kill loses none that was printed."""
        try:
            self._candidates.append(candidate_list.cells(burst.fields))
        finally:
            self._printing.add(functools.partial(self._print, line))

    def _print(self, line: str) -> None:
        try:
            if self._has_reader:
                write_line(sys.stdout, line)
        except BrokenPipeError as error:
            self._has_reader = False
            self._printing.fail(explain(error))

    def _write_voevent(self, burst: Announcement, site: Site) -> None:
        with whole_file(self._choice.directory / f"{burst.name}.xml") as scratch:
            scratch.write_bytes(voevent(burst, site, self._choice.role))

    def _measures(self) -> list[Measure]:
        works = {"lists": self._listing, "printing": self._printing, "report": self._paging}
        failed = {name: one.failed for name, one in (works | {"saving": self.archive.work}).items()}
        latency_s = self.triggers.latency_s
        return [
            Measure("candidates_total", "Candidates", self.counts, "kind"),
            Measure("triggers_total", "Triggers", self.triggers.outcomes, "outcome"),
            Measure(
                "trigger_latency_seconds", "Seconds from sweep's end to last trigger", latency_s
            ),
            Measure("kept_bytes", "Bytes of plots and spectra on disk", self.archive.used_bytes),
            Measure("failed_outputs_total", "Outputs that failed", failed, "output"),
        ]

    def _write_page(
        self,
        measures: list[Measure],
        names: list[str],
        metrics: Metrics,
        ending: str,
        notes: list[str],
    ) -> None:
        directory = self._choice.directory
        latest = {kind: list(rows.copy())[::-1] for kind, rows in self._latest.items()}
        rows = [row for of_kind in latest.values() for row in of_kind]
        page = self._page.render(
            now=utc_text(time.time(), "%Y-%m-%d %H:%M:%S"),
            has_ended=bool(ending),
            ending=ending,
            notes=notes,
            measures=measures,
            names=names,
            rows=sorted(rows, key=lambda row: row["name"], reverse=True),
            pictured=latest[Kind.NEW] + latest[Kind.KNOWN],
            plotted={row["name"] for row in rows if (directory / f"{row['name']}.png").exists()},
        )
        with whole_directory(directory) as scratch:
            (scratch / "report.html").write_text(page, encoding="utf-8")
            (scratch / "metrics.prom").write_bytes(metrics.text())
