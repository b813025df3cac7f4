"""Inputs that drive the conditioner and the detector through every branch."""

import numpy as np


def troubled_spectra(rng, spectra, channels, level=100, sigma=10, full_scale=255):
    """Noise with one of each kind of trouble, all after the channels have come alive."""
    sky = rng.standard_normal((spectra, channels))
    at = np.linspace(1750, spectra - 100, 8).astype(int)
    sky += 0.3 * np.sin(np.arange(spectra) / 300)[:, None]
    sky[at[0] :, 1] += 4 * np.sin(np.arange(spectra - at[0]) / 15)
    sky[at[1]] += 6
    sky[at[2] : at[2] + 9] += 3
    sky[at[3] : at[3] + 3, 2:4] += 1000
    sky[at[6] : at[6] + 5, 4] = -1000
    sky[at[7] : at[7] + 20, : channels // 2] += 5
    sky[at[7] + 10 : at[7] + 25, channels // 2 :] += 5
    sky[:, -1] *= np.where(np.arange(spectra) < at[4], 1, 0.1)
    gains = np.linspace(1, 0.6, channels)
    raw = np.clip(np.rint((sky * sigma + level) * gains), 0, full_scale).astype(np.uint16)
    raw[at[5] : at[5] + 70, 0] = full_scale
    raw[at[5] + 30 : at[5] + 46, 2 : channels // 2] = 0
    raw[at[4] : at[4] + 45] = raw[at[2] + 6] = raw[:3] = 0
    return raw


def shifting_spectra(rng, spectra, channels, first=1800, level=20_000, sigma=60):
    """Noise with one of each change that the channels share, from `first` on, in 16 bits."""
    sky, at = rng.standard_normal((spectra, channels)), np.linspace(first, spectra, 10).astype(int)
    sky[at[0] :] += 4
    sky[at[1] : at[1] + 20] -= 3.5
    sky[at[1] + 20 : at[1] + 22] += 5
    sky[at[2] :] = 4 + (sky[at[2] :] - 4) * 2.5
    sky[at[3] :] += 8 * rng.standard_normal(channels)
    sky[at[4] : at[4] + 50] = sky[at[4] - 1]
    sky[at[5] :] -= 40
    sky[at[6] :] = (sky[at[6] :] - sky[at[6] :].mean(axis=0)) / 2.5 + 80
    for start in range(at[7], at[9] - 50, 70):  # a bright pulsar
        for channel in range(channels):
            sky[start + 40 * channel // channels :, channel][:4] += 15
    return np.rint(level + sigma * sky).astype(np.uint16)


def eventful_spectra(rng, channels, level=20_000, sigma=60):
    """Noise with each thing that the conditioner tells apart, in as few spectra as will do."""
    sky, half = rng.standard_normal((3552, channels)), channels // 2
    sky[1350:1353, 0] += 40  # a pulse and a lull, in channels that are still masked
    sky[1340:1410, 2] *= 0.2
    sky[1600:1602] += 6
    sky[1610:1620] += 4
    sky[1630] -= 3.5
    sky[1631:1633] += 6
    sky[1640:1644] -= 20
    sky[1642, 2], sky[3549, 1:] = -31, -20
    sky[1690, :half] += 9
    sky[1691] = rng.uniform(5, 6, channels)
    sky[1700:1750, 4] = -100
    sky[1760:1860, 3], sky[1860:1930, 3] = 0, sky[1860:1930, 3] + 5
    sky[1900:2100, 0] *= 4
    sky[2200:2203, 2:4] += 300
    sky[2540:, 7] *= 12  # as the first lenient spell ends, and as another begins
    sky[2700:, 8] *= 12
    sky[2940:3150] *= 1.5
    sky[2930:3080, 6] = 0
    sky[2940:3000] -= 6 * (np.arange(60) % 16 > 0)[:, None]
    sky[3200:] *= 0.3
    sky[3400:] += 4
    sky[3530:3536] += np.where(np.arange(channels) == 9, -1.3, 6)  # the lowest output
    raw = np.rint(level + sigma * sky).astype(np.uint16)
    raw[:3] = raw[1614] = raw[1680:1683] = 0
    raw[600:640, 1:3] = raw[1870:1876, 1] = raw[2300:2340, 8:] = 0  # lost packets
    raw[1602], raw[1683:1686] = raw[1601], raw[1679]
    return raw


def wandering_spectra(rng, spectra, channels, restless, sudden, sigma=700):
    """Noise whose common level sways from spectrum `restless`, and climbs from `sudden`."""
    time = np.arange(spectra)
    sway = np.sin((time - restless).clip(0, 1000) * np.pi / 250) * 0.8 / np.sqrt(channels)
    sway += np.sin((time - restless - 1500).clip(0, 1500) * np.pi / 64) * 16 / np.sqrt(channels)
    climb = (time - sudden).clip(0, 700) / 380
    sky = rng.standard_normal((spectra, channels)) + (sway + climb)[:, None]
    sky[sudden - 300 : sudden - 297, 0] += 40  # more power than the hardware's record holds
    return np.rint(20_000 + sigma * sky).astype(np.uint16)


def sort_events(events):
    return np.sort(events, order=["beam", "trial", "column", "width"])
