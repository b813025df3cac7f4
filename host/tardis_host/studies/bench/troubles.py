"""Kinds of interference and instrumental trouble, added to simulated noise at random strengths."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tardis_host.recordings.simulated import Burst
from tardis_model.arrays import Floats
from tardis_model.survey.band import Band
from tardis_model.survey.pulse import Pulse

LOST = -1e6  # marks a sample that never came
PULSAR_DM = 41.0


@dataclass
class Scene:
    """`data` is (time, channel), in σ of the noise."""

    band: Band
    data: Floats
    random: np.random.Generator

    @property
    def times_s(self) -> Floats:
        return np.arange(len(self.data), dtype=np.float64)[:, None] * self.band.sample_s

    @property
    def duration_s(self) -> float:
        return len(self.data) * self.band.sample_s

    def draw(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(low * (high / low) ** self.random.random())

    def add_burst(self, burst: Burst, gains: Floats | None = None) -> None:
        channel, sample, signal = burst.cells(self.band)
        if gains is not None:
            signal = signal * gains[channel]
            signal *= burst.snr / np.linalg.norm(signal)
        inside = sample < len(self.data)
        self.data[sample[inside], channel[inside]] += signal[inside]

    def hump(self, fraction: float) -> Floats:
        """A smooth spectrum of height 1, over about this fraction of the band."""
        places = np.linspace(0, 1, self.band.channels) - self.random.uniform(0.15, 0.85)
        return np.asarray(np.exp(-2.8 * (places / fraction) ** 2))

    def wander(self, time_s: float, count: int = 1) -> Floats:
        """(time, count) random curves of unit rms, each of which changes in about `time_s`."""
        times = self.times_s[:, 0] / time_s
        knots = self.random.standard_normal((count, int(times[-1]) + 2)) * 1.22
        return np.array([np.interp(times, np.arange(len(one)), one) for one in knots]).T

    def spells(self, per_second: float, shortest_s: float, longest_s: float) -> Iterator[slice]:
        for _ in range(self.random.poisson(per_second * self.duration_s)):
            first = self.random.integers(len(self.data))
            yield slice(
                first, first + 1 + int(self.draw(shortest_s, longest_s) / self.band.sample_s)
            )

    def some_channels(self, count: int) -> slice:
        return slice(first := self.random.integers(self.band.channels - count + 1), first + count)

    def by_sub_band(self, values: Floats) -> Floats:
        """Spread (time, sub-band) values over the channels."""
        return values[:, np.arange(self.band.channels) * values.shape[1] // self.band.channels]


def _baseline(scene: Scene) -> None:
    scene.data += scene.draw(0.1, 0.5) * scene.wander(scene.draw(0.2, 2))


def _sub_band_baselines(scene: Scene) -> None:
    scene.data += scene.draw(0.1, 0.4) * scene.by_sub_band(scene.wander(scene.draw(0.3, 2), 6))


def _standing_wave(scene: Scene) -> None:
    phases = scene.band.centres_mhz / scene.draw(3, 20) + 2 * scene.wander(scene.draw(0.5, 4))
    scene.data += scene.draw(0.1, 0.5) * np.sin(phases)


def _gain_changes(scene: Scene) -> None:
    """The level, which is far above the noise, changes with the gain."""
    scene.data += (scene.data + 30) * scene.draw(0.005, 0.05) * scene.wander(scene.draw(1, 5))


def _level_steps(scene: Scene) -> None:
    levels = scene.random.normal(0, scene.draw(0.1, 0.6), (64, 4))
    scene.data += scene.by_sub_band(levels[(scene.times_s[:, 0] // scene.draw(2, 8)).astype(int)])


def _noise_diode(scene: Scene) -> None:
    is_on = scene.times_s / scene.draw(0.5, 5) % 1 < 0.3
    scene.data += scene.draw(0.2, 1.5) * is_on * (0.7 + 0.6 * scene.hump(0.5))


def _mains_hum(scene: Scene) -> None:
    scene.data += scene.draw(0.05, 0.4) * np.sin(2 * np.pi * 50 * scene.times_s) * scene.hump(1.5)


def _impulses(scene: Scene) -> None:
    for spell in scene.spells(scene.draw(1, 8), 0.0002, 0.02):
        scene.data[spell] += scene.draw(0.3, 3) * scene.hump(scene.draw(0.1, 2))


def _transmitters(scene: Scene) -> None:
    places = [scene.some_channels(scene.band.channels // 32) for _ in range(4)]
    for spell in scene.spells(scene.draw(1, 6), 0.002, 0.2):
        scene.data[spell, places[scene.random.integers(4)]] += scene.draw(1, 8)


def _radar(scene: Scene) -> None:
    passing = np.exp(-(((scene.times_s % scene.draw(4, 10) - 2) / 0.15) ** 2))
    is_pulse = np.arange(len(scene.data))[:, None] % scene.random.integers(3, 20) == 0
    scene.data += scene.draw(3, 40) * passing * is_pulse * scene.hump(0.03)


def _lost_packets(scene: Scene) -> None:
    is_lost = scene.random.random((len(scene.data) // 16 + 1, 8)) < scene.draw(0.01, 0.2)
    scene.data += scene.by_sub_band(
        np.where(is_lost, LOST, 0.0).repeat(16, axis=0)[: len(scene.data)]
    )


def _pulsar(scene: Scene) -> None:
    snr, pulse = scene.draw(15, 100), Pulse(0.005, profile="gaussian")
    for time_s in np.arange(0.2, scene.duration_s, scene.draw(0.3, 1)):
        scene.add_burst(Burst(PULSAR_DM, float(time_s), snr * scene.draw(0.5, 2), pulse))


TROUBLES: dict[str, Callable[[Scene], None]] = {
    "none": lambda scene: None,
    "a wandering baseline": _baseline,
    "baselines that wander in each sub-band": _sub_band_baselines,
    "a moving standing wave": _standing_wave,
    "a changing gain": _gain_changes,
    "steps in each sub-band's level": _level_steps,
    "a noise diode": _noise_diode,
    "mains hum": _mains_hum,
    "impulses": _impulses,
    "transmitters that come and go": _transmitters,
    "radar": _radar,
    "lost packets": _lost_packets,
    "a bright pulsar": _pulsar,
}
