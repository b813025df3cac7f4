# amaranth: UnusedElaboratable=no
"""A program written for a release's `tardis_fpga` still runs."""

import dataclasses
from operator import attrgetter

import tardis_fpga
from released import each_entry, plan_of, recorded, releases_with, views


@releases_with()
def test_the_released_manuals_examples_run(release, monkeypatch):
    monkeypatch.chdir(release)
    exec((release / "library-examples.txt").read_text(), {})


@releases_with()
def test_every_name_is_still_exported(release):
    library = recorded(release, "library")
    names = [*library["parameters"], *library.get("other_names", [])]
    assert {name.split(".")[0] for name in names} <= set(tardis_fpga.__all__)
    assert issubclass(tardis_fpga.TardisError, Exception)


@each_entry("library", "parameters")
def test_a_released_call_means_the_same(release, name):
    then = recorded(release, "library")["parameters"][name]
    now = views.parameters(attrgetter(name)(tardis_fpga))
    placed = [one for one in then if one[1] != "KEYWORD_ONLY"]
    assert now[: len(placed)] == placed
    assert [one for one in then if one not in now] == []
    assert [one for one in now if one not in then and one[2] == "required"] == []


@each_entry("library", "dataclasses")
def test_a_dataclass_keeps_its_fields(release, name):
    fields = {field.name for field in dataclasses.fields(getattr(tardis_fpga, name))}
    assert {one[0] for one in recorded(release, "library")["parameters"][name]} <= fields


@releases_with()
def test_the_documented_attributes_remain(release):
    plan = plan_of(release, "small.toml")
    band = plan.survey.band
    recording = tardis_fpga.ArrayRecording(views.seeded_spectra(10, band.channels), band)
    tables = tardis_fpga.choose_tables(plan, 1)
    objects = {
        "band": band,
        "trial": plan.trials[0],
        "runs": plan.runs,
        "recording": recording,
        "tables": tables,
        "shape": tables.shape,
        "core": tardis_fpga.Dedisperser(tables),
    }
    assert isinstance(recording, tardis_fpga.Recording)
    for kind, names in recorded(release, "library")["attributes"].items():
        assert [name for name in names if not hasattr(objects[kind], name)] == []
