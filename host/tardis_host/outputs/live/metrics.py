"""The state of a night, for Prometheus and for the report."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from prometheus_client import CollectorRegistry, generate_latest, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tardis_host.support.addresses import Address
from tardis_model.errors import TardisError


class Measure(NamedTuple):
    """It is a counter if its name ends in _total. With a `label`, it has a value for each."""

    name: str
    meaning: str
    value: float | Mapping[str, float]
    label: str = ""


class Metrics(Collector):
    def __init__(self, measures: Callable[[], list[Measure]]) -> None:
        self._measures, self._registry = measures, CollectorRegistry()
        self._registry.register(self)

    def collect(self) -> Iterator[Metric]:
        for name, meaning, value, label in self._measures():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            family = kind(f"tardis_{name}", meaning, labels=[label] if label else [])
            for key, number in value.items() if isinstance(value, Mapping) else [("", value)]:
                family.add_metric([key] if label else [], float(number))
            yield family

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def serve(self, address: Address) -> tuple[Address, Callable[[], None]]:
        """Returns the address that it listens on, and a function that stops it."""
        try:
            server, _ = start_http_server(address.port, address.host, self._registry)
        except OSError as error:
            raise TardisError(f"cannot listen on {address}: {error.strerror}") from None

        def stop() -> None:
            server.shutdown()
            server.server_close()

        return address._replace(port=server.server_port), stop
