import gc
import os
from pathlib import Path

import pytest

from support import CHECKOUT
from tardis_model.planning.plan import make_plan
from tardis_model.survey.file import load_survey

# At the default of 700, garbage collection takes much of the time that Amaranth needs.
gc.set_threshold(100_000)


@pytest.fixture(scope="session")
def surveys():
    return CHECKOUT / "surveys"


@pytest.fixture(scope="session")
def craft_plan(surveys):
    return make_plan(load_survey(surveys / "craft.toml"))


@pytest.fixture(scope="session")
def craft_tiers_plan(surveys):
    return make_plan(load_survey(surveys / "craft-tiers.toml"))


@pytest.fixture(scope="session")
def recordings():
    if not os.environ.get("TARDIS_DATA"):
        pytest.skip("set TARDIS_DATA to the folder of real recordings")
    return Path(os.environ["TARDIS_DATA"])
