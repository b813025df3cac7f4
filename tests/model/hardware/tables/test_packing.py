import json

import numpy as np
import pytest

from support.engine_cases import random_runs, random_sizes, random_tier_case
from tardis_model.errors import TardisError
from tardis_model.hardware.sizing.fit import choose_tables
from tardis_model.hardware.tables.images import MANIFEST, image_name, read_images, write_images
from tardis_model.hardware.tables.packing import pack, unpack
from tardis_model.hardware.tables.shape import Sizes


def samples(runs):
    return sorted(
        (trial, channel, start + k)
        for trial, channel, start, length in runs.rows.tolist()
        for k in range(0, length, runs.steps[trial])
    )


@pytest.mark.parametrize("seed", range(60))
def test_images_hold_any_set_of_samples(seed, tmp_path):
    rng = np.random.default_rng(seed)
    trials, channels, reach, longest = rng.integers(1, [15, 15, 2000, 100]).tolist()
    runs, sizes = random_runs(rng, trials, channels, reach, longest), random_sizes(rng)
    if not seed % 3:
        runs, sizes = random_tier_case(rng, trials + 1, channels // 4 + 1, longest=0.6)
    tables = pack(runs, sizes)
    for name, words in tables.words.items():
        assert len(words) == tables.shape.table_depths[name]
        assert 0 <= words.min() <= words.max() < 1 << tables.shape.table_bits(name)
    write_images(tmp_path, tables, runs.delays)
    unpacked = unpack(*read_images(tmp_path))
    assert samples(unpacked) == samples(runs) and np.array_equal(unpacked.steps, runs.steps)
    # A reader of version 1 refuses a shape with more keys, and would misread tiers.
    manifest, has_tiers = json.loads((tmp_path / MANIFEST).read_text()), runs.steps[-1] > 1
    assert (manifest["version"], "top_tier" in manifest["shape"]) == (1 + has_tiers, has_tiers)


def test_craft_tables_hold_its_runs_in_a_fifth_of_the_bits(craft_plan):
    tables = choose_tables(craft_plan, beams=36)
    assert np.array_equal(unpack(tables, craft_plan.runs.delays).rows, craft_plan.runs.rows)
    shape = tables.shape
    bits = sum(shape.table_bits(name) * depth for name, depth in shape.table_depths.items())
    assert bits < 21 * len(craft_plan.runs) / 5


def test_a_coarse_tier_fills_the_accumulators_with_more_rows(craft_tiers_plan):
    tables = pack(craft_tiers_plan.runs, Sizes(8, 16, 512, 32, 10, 4096, "axi"))
    max_rows = [max(t.rows for t in tables.tiles() if t.tier == tier) for tier in range(4)]
    assert max_rows == [10, 20, 40, 80] and tables.shape.tile == 10


@pytest.fixture
def images(tmp_path):
    rng = np.random.default_rng(0)
    runs = random_runs(rng, 4, 4)
    write_images(tmp_path, pack(runs, random_sizes(rng)), runs.delays)
    return tmp_path


def test_windows_line_endings_do_no_harm(images):
    before = unpack(*read_images(images)).rows
    for path in images.iterdir():
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert np.array_equal(unpack(*read_images(images)).rows, before)


def changed(key, value):
    def damage(text):
        manifest = json.loads(text)
        (manifest if key in manifest else manifest["shape"])[key] = value
        return json.dumps(manifest)

    return damage


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        (image_name("codes"), lambda text: text[2:], "does not match its checksum"),
        (MANIFEST, lambda text: text[:-9], "is damaged"),
        (MANIFEST, lambda text: "[" * 100_000, "is damaged"),
        (MANIFEST, changed("frame", 0), "does not match its checksum"),
        (MANIFEST, changed("ring", 1 << 20), "does not match its checksum"),
        (MANIFEST, changed("delays", [1e999] * 4), "does not match its checksum"),
        (MANIFEST, changed("delays", [0] * 4), "does not match its checksum"),
        (MANIFEST, lambda text: json.dumps(json.loads(text) | {"version": 3}), "upgrade"),
    ],
)
def test_damaged_images_are_refused(images, name, damage, message):
    (images / name).write_text(damage((images / name).read_text()))
    with pytest.raises(TardisError, match=message):
        read_images(images)
