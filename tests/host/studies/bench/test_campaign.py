"""A short campaign: one recording of each kind of trouble, searched as a file and live."""

import numpy as np

from tardis_host.studies.bench.campaign import Score, search_trouble
from tardis_host.studies.bench.troubles import TROUBLES


def test_bursts_are_found_in_every_kind_of_trouble():
    scores = {kind: search_trouble(kind, 0, 4) for kind in TROUBLES}
    for total in map(Score._make, np.sum(list(scores.values()), axis=0)):
        assert total.found >= total.bursts - 2 and total.false_rows <= 2, scores
