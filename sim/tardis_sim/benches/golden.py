"""The golden model's sums, cut into the core's packets."""

from collections.abc import Iterator, Sequence

import numpy as np

from tardis_model.conditioning.scale import Scale
from tardis_model.dedispersion.dedisperser import Spectra, Sums
from tardis_model.dedispersion.direct import DirectDedisperser
from tardis_model.hardware.sizing.timing import Packet
from tardis_model.planning.runs import RunTable


def golden_packets(
    runs: RunTable, spectra: Spectra, packets: Sequence[Packet], scale: Scale
) -> Iterator[Sums]:
    beams = {beam: index for index, beam in enumerate({packet.beam for packet in packets})}
    blocks = DirectDedisperser(runs, len(beams), scale).run([spectra[:, list(beams)]])
    tiers = (np.concatenate(parts, axis=2) for parts in zip(*blocks, strict=True))
    trials = [sums for tier in tiers for sums in tier.swapaxes(0, 1)]
    for beam, trial, first, columns, _ in packets:
        sums = trials[trial][beams[beam], max(first, 0) : first + columns]
        yield np.pad(sums, (columns - len(sums), 0))
