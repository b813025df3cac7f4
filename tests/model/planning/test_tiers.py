"""Tiers, shared selections, parts of the band and coherent channels, in plans."""

from dataclasses import replace

import numpy as np
import pytest

from tardis_model.design.completeness import TrialBank, random_pulses, recover
from tardis_model.errors import TardisError
from tardis_model.planning.plan import make_plan, survey_trials
from tardis_model.planning.tiers import is_wide, smeared_widths
from tardis_model.survey.band import Band
from tardis_model.survey.file import load_survey
from tardis_model.survey.grid import TrialGrid
from tardis_model.survey.pulse import Pulse
from tardis_model.survey.survey import Survey

PLAIN = Survey(Band(1200, 1500, 128, 2e-4), TrialGrid(0, 800))
TIERED = replace(PLAIN, tiers=True)


def share_found(survey, width_s=2e-4, pulses=30):
    dms, phases = random_pulses((20, 800), pulses)
    bank = TrialBank.of_plan(make_plan(survey))
    return recover(bank, Pulse(width_s), dms, phases).completeness


def test_tiers_keep_the_dms_and_downsample_each_as_far_as_its_pulse_allows():
    trials = [one for one in survey_trials(TIERED) if not is_wide(TIERED, one)]
    assert [one.dm for one in trials] == [one.dm for one in survey_trials(PLAIN)]
    steps = np.array([one.step for one in trials])
    widths = np.array(smeared_widths(TIERED, trials)) / steps
    assert widths[steps > 1].min() >= 2 and widths.max() < 4 and steps.max() == 16


def test_tiers_and_sharing_each_cost_a_few_percent():
    plain, tiered, shared = (
        share_found(one).mean() for one in (PLAIN, TIERED, replace(TIERED, share=True))
    )
    assert plain > 0.85 and tiered > plain - 0.03 and tiered > shared > tiered - 0.04


@pytest.mark.parametrize("width_s", [0.02, 0.1, 0.45])
def test_wide_bursts_are_matched_at_every_dm(width_s):
    assert share_found(TIERED, width_s, 6).min() > 0.85


def test_the_widest_burst_sets_the_coarsest_tier():
    steps = [survey_trials(replace(PLAIN, max_width_s=s))[-1].step for s in (0.01, 0.1, 2)]
    assert steps == [1, 8, 256]


def test_max_step_keeps_the_dms_in_fewer_tiers_and_must_reach_the_widest_burst():
    free = replace(TIERED, max_width_s=0.05)
    own = [one for one in survey_trials(free) if not is_wide(free, one)]
    held = [one for one in survey_trials(replace(free, max_step=4)) if not is_wide(free, one)]
    assert own[-1].step == 16 and held == [replace(one, step=min(one.step, 4)) for one in own]
    with pytest.raises(TardisError, match=r"max_step = 2, no burst over 0\.0256 s"):
        survey_trials(replace(free, max_step=2))


@pytest.mark.parametrize("share", [False, True])
def test_a_trial_on_part_of_the_band_follows_the_sweep_in_its_own_channels(share):
    survey = replace(TIERED, sub_bands=4, share=share, max_width_s=0.05)
    plan, band = make_plan(survey), survey.band
    assert {len(part) for part in survey.parts} == {64, 32} and len(survey.parts) == 3 + 7
    assert {one.channels for one in plan.trials} == {None, *survey.parts}
    for index, trial in list(enumerate(plan.trials))[::17]:
        _, channel, start, length = plan.runs.part(plan.runs.of_trial(index))
        assert set(channel) <= set(part := trial.channels or range(128))
        assert len(set(channel)) > 0.9 * len(part)
        centres = band.delay_s(trial.dm, band.centres_mhz) + trial.pulse.centre_s
        late = start + length / 2 - centres[channel] / band.sample_s
        assert np.abs(late).max() < 0.6 * length.max() + trial.step


def test_coherent_channels_get_short_runs_and_close_trials_near_their_dm():
    def near_500(coherent):
        plan = make_plan(replace(PLAIN, grid=TrialGrid(450, 550), coherent=coherent))
        return plan.runs.trials, plan.runs.samples[plan.runs.trials // 2] / 128

    (usual, smeared), (every, sharp), (near, sharp_too) = map(near_500, (False, True, 500.0))
    assert smeared > 15 and max(sharp, sharp_too) < 2 and every > near > 8 * usual


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("tiers = true\nmax_width_s = 2\nshare = false", {"max_width_s": 2, "share": False}),
        ("coherent = true\nsub_bands = 4", {"coherent": True, "sub_bands": 4}),
        ("coherent = 560", {"coherent": 560.0}),
        ('tiers = "yes"', "true or false"),
        ('coherent = "560"', "true, false or a DM"),
        ("coherent = -1", "coherent"),
        ("sub_bands = 65", "sub_bands"),
        ("max_width_s = 1e9", "max_width_s"),
    ],
)
def test_the_survey_files_keys(tmp_path, line, expected):
    path = tmp_path / "survey.toml"
    band = "low_mhz = 1200\nhigh_mhz = 1500\nchannels = 128\nsample_s = 2e-4"
    path.write_text(f"[band]\n{band}\n[trials]\ndm_max = 100\n{line}\n")
    if isinstance(expected, str):
        with pytest.raises(TardisError, match=expected):
            load_survey(path)
    else:
        assert vars(load_survey(path)).items() >= expected.items()
