import re

import pytest

from support import CHECKOUT
from tardis_model.errors import TardisError
from tardis_model.planning.plan import make_plan
from tardis_model.survey import file as survey_file
from tardis_model.survey.band import Band
from tardis_model.survey.file import load_survey
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.pulse import Pulse

BAND = "[band]\nlow_mhz = 1380\nhigh_mhz = 1444\nchannels = 8\nsample_s = 0.001\n"
PLAIN = BAND + "[trials]\ndm_max = 100\n"
MANUAL = (CHECKOUT / "docs" / "survey-file.md").read_text(encoding="utf-8")
KEYS = [(table, key) for table, keys in survey_file._KEYS.items() for key in keys]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        path = tmp_path / "survey.toml"
        path.write_bytes(text.encode(encoding))
        return load_survey(path)

    return load


def test_defaults(load):
    survey = load(PLAIN)
    assert survey.band == Band(1380, 1444, 8, 1e-3, beams=1)
    assert survey.grid == TrialGrid(dm_max=100)
    assert survey.pulses == (Pulse(1e-3),)
    assert survey.selection == "paper"


def test_options(load):
    survey = load(
        f'version = 1\n{PLAIN}spacing = "Exact"\nselection = "averaged"\n'
        "[pulse]\nwidth_s = [1e-3, 4e-3]\nbhat_scale = [0, 0.5]\nprofile = [1, 2]\n"
    )
    assert (survey.grid.spacing, survey.selection) == ("exact", "averaged")
    assert survey.pulses == tuple(
        Pulse(width_s, bhat_scale=scale, profile=(1, 2))
        for width_s in (1e-3, 4e-3)
        for scale in (0, 0.5)
    )


def test_a_list_of_dms_takes_a_selection(load):
    assert load(BAND + '[trials]\ndms = [1, 2]\nselection = "single"').selection == "single"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(load, encoding):
    assert load(PLAIN.replace("\n", "\r\n"), encoding) == load(PLAIN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs low_mhz, high_mhz, channels, sample_s"),
        ("[band", "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("a = " + "9" * 5000, "not valid TOML"),
        ("version = 0x" + "f" * 5000, "upgrade"),
        ("version = 2\n" + PLAIN, "upgrade"),
        ("version = true\n" + PLAIN, "version must be 1"),
        (PLAIN + "version = 1", "top of the file"),
        ("band = 3", "must be a table"),
        (PLAIN + "[pulses]", "did you mean 'pulse'"),
        (PLAIN + "epsilom = 1", "did you mean 'epsilon'"),
        (PLAIN + "width_s = 1", "move it under [pulse]"),
        (PLAIN.replace("1444", "1000"), "low_mhz below high_mhz"),
        (PLAIN.replace("= 8", "= 8.5"), "channels must be a whole number"),
        (PLAIN.replace("= 8", '= "8"'), "without quotes"),
        (PLAIN.replace("= 8", "= 1e9"), "channels must be 1 to 262144"),
        (PLAIN.replace("1444", "1444e6"), "high_mhz must be"),
        (BAND, "needs dm_max"),
        (PLAIN + "dm_min = 200", "dm_min <= dm_max"),
        (PLAIN + "epsilon = 1\ncount = 5", "not both"),
        (PLAIN + "count = 1", "count must be 1 if dm_min equals dm_max"),
        (PLAIN + "dms = [1]", "remove dm_max"),
        (BAND + "[trials]\ndms = []", "one or more numbers"),
        (BAND + "[trials]\ndms = [1, -1]", "each of dms must be 0 to"),
        (PLAIN + 'spacing = "log"', "one of paper, exponential"),
        (PLAIN + 'spacing = "exponential"', "raise dm_min"),
        (PLAIN + "max_step = 6", "max_step must be a power of two"),
        (PLAIN + "max_step = 0", "max_step must be 1 to"),
        (PLAIN + "[engine]\nconditioned_bits = 2", "conditioned_bits must be 4 or 8"),
        (PLAIN + 'selection = "best"', "one of paper, averaged, single"),
        (PLAIN + '[pulse]\nprofile = "square"', '"rectangular", "gaussian"'),
        (PLAIN + "[pulse]\nprofile = [0, 0]", "not all 0"),
        (PLAIN + f"[pulse]\nwidth_s = {[1] * 99}\nspectral_index = {[1] * 99}", "9801 combin"),
    ],
    ids=lambda text: text[-24:],
)
def test_a_fault_is_named(load, text, message):
    with pytest.raises(TardisError, match=f"survey.toml.*{re.escape(message)}"):
        load(text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("table", "key"), KEYS)
def test_any_value_gives_a_plan_or_a_short_error(load, table, key):
    values = ["nan", "inf", "-1", "0", "1e-320", "1e-30", "1e30", "1e308", "9" * 400, "true"]
    values += ['"x"', "[]", "[[1]]", "{a = 1}", "1979-05-27", "0x" + "f" * 5000]
    others = re.sub(f"{key} = .*\n", "", BAND + "[trials]\n" if key == "dms" else PLAIN)
    for value in values:
        text = f"{others}[pulse]\n[engine]\n".replace(f"{table}]\n", f"{table}]\n{key} = {value}\n")
        try:
            assert make_plan(load(text)).runs.samples.min() >= 1
        except TardisError as error:
            assert key in str(error)
            assert len(str(error).split("survey.toml")[-1]) < 200


def test_the_example_surveys_load(surveys):
    assert len({load_survey(path) for path in surveys.glob("*.toml")}) >= 5


def test_the_manual_has_every_key_and_examples_that_work(load):
    hardware = (CHECKOUT / "docs" / f"{name}.md" for name in ("engine-sizes", "integration"))
    pages = MANUAL + "".join(page.read_text() for page in hardware)
    assert [key for _, key in KEYS if f"`{key}`" not in pages] == []
    examples = re.findall(r"```toml\n(.*?)```", MANUAL, re.DOTALL)
    assert examples
    for example in examples:
        assert load(example).band.channels == 304
