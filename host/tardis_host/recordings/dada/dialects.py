"""The sample layout in a DADA header. Heimdall, FREDDA and AMBER interpret its keys differently."""

import math
from dataclasses import dataclass, replace

import numpy as np

from tardis_host.recordings.base import FLOAT_BITS, Samples, sum_bits
from tardis_host.recordings.channels import ChannelOrder, check_channel_count, is_same_band
from tardis_host.recordings.dada.header import DadaHeader
from tardis_host.recordings.packing import DEPTHS, Packing
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band
from tardis_model.survey.limits import MAX_BEAMS

MAX_PAGE_BYTES = 1 << 30
_SAMPLE_S = (1e-7, 10.0)  # outside this range, TSAMP must be in the other unit (s or µs)
_PRODUCT_STATES = ("stokes", "coherence", "ppqq")
_OWN_KEYS = {"Heimdall": ("CFREQ", "BANDWIDTH"), "FREDDA": ("DORDER", "INT_TIME")}


@dataclass(frozen=True)
class Layout:
    """Samples come in pages. `sizes` are those of Time, Frequency, Beam and Polarisation."""

    order: ChannelOrder
    depth: int
    sizes: dict[str, int]  # in storage order; the last axis varies fastest
    spectra: int = 1  # in a page; any more along T are padding
    summed: int = 1  # how many of the leading products add up to total intensity

    @property
    def page_bytes(self) -> int:
        return math.prod(self.sizes.values()) * self.depth // 8

    @property
    def beams(self) -> int:
        return self.sizes["B"]

    @property
    def bits(self) -> int:
        return sum_bits(self.depth, self.summed)

    def decode(self, pages: bytes, beams: slice = slice(None)) -> Samples:
        """Total intensity as (beam, time, channel)."""
        packing = Packing(self.depth, "<", lowest_first=True)
        values = packing.read(lambda *_: pages, 0, 8 * len(pages) // self.depth)
        axes = ["page", *self.sizes]
        cube = values.reshape(-1, *self.sizes.values())
        cube = cube.transpose([axes.index(axis) for axis in ("B", "page", "T", "F", "P")])
        cube = cube[beams, :, : self.spectra, :, : self.summed]
        dtype = np.uint8 if self.bits <= 8 else np.uint16 if self.bits <= 16 else np.float32
        with np.errstate(invalid="ignore", over="ignore"):
            summed = cube.sum(axis=4, dtype=dtype) if cube.shape[4] > 1 else cube
        arranged = self.order.arrange(summed.reshape(-1, self.sizes["F"]))
        return arranged.reshape(len(cube), -1, self.sizes["F"])


def layout_of(header: DadaHeader, band: Band | None, stokes: bool | None = None) -> Layout:
    """Work out the layout from a header. `band` is the survey's band, if there is one."""
    is_amber = "MIN_FREQUENCY" in header and "CHANNEL_BANDWIDTH" in header
    # AMBER's rings hold power, although their headers say NDIM 2.
    state = header.text("STATE").lower()
    is_power = is_amber or state in _PRODUCT_STATES
    is_complex = not is_power and header.count("NDIM", default=1) == 2
    is_voltage = state in ("nyquist", "analytic")
    if is_voltage or is_complex or header.text("NCHAN") == "1":
        raise TardisError("it holds voltages, not spectra of power: make those first, with digifil")
    check_channel_count(header.count("NCHAN"))
    if is_amber:
        layout = _amber(header, band)
    else:
        dialect, order = _dialect(header, band)
        layout = (_heimdall if dialect == "Heimdall" else _fredda)(header, order)
        is_unknown = dialect == "Heimdall" and layout.sizes["P"] == 4 and not is_power
        if is_unknown and stokes is None:
            raise TardisError(
                "its STATE does not say what the 4 products of its NPOL are: give --polarisations "
                "aabb or iquv"
            )
        if not (state == "stokes" if stokes is None else stokes):
            layout = replace(layout, summed=min(layout.sizes["P"], 2))
    bits = math.prod(layout.sizes.values()) * layout.depth
    if bits % 8 or bits > 8 * MAX_PAGE_BYTES or layout.beams > MAX_BEAMS:
        raise TardisError(
            f"its sizes give {layout.beams:,} beams in pages of {bits / 8:,} bytes, and the limits "
            f"are {MAX_BEAMS:,} beams and {MAX_PAGE_BYTES:,} whole bytes: correct the header"
        )
    return layout


def _dialect(header: DadaHeader, band: Band | None) -> tuple[str, ChannelOrder]:
    """Choose Heimdall's or FREDDA's convention for the header.

    Take the only one that is valid, or else the only one that matches the survey, or else the only
    one whose specific keys are present.
    """
    orders, faults = {}, {}
    for name in _OWN_KEYS:
        try:
            orders[name] = _channels(name, header)
        except TardisError as error:
            faults[name] = str(error)
    if not orders:
        causes = "; ".join(f"as {name} reads it, {fault}" for name, fault in faults.items())
        raise TardisError(f"{causes}: correct the header")
    agreeing = [name for name in orders if band and is_same_band(orders[name].band, band)]
    marked = [name for name in orders if any(key in header for key in _OWN_KEYS[name])]
    for names in (list(orders), agreeing, marked):
        if len(names) == 1:
            return names[0], orders[names[0]]
    readings = ", and ".join(
        f"{one.band.low_mhz:g} to {one.band.high_mhz:g} MHz every {one.band.sample_s:g} s to {name}"
        for name, one in orders.items()
    )
    raise TardisError(f"its FREQ, BW and TSAMP mean {readings}: give a --survey with one of those")


def _channels(dialect: str, header: DadaHeader) -> ChannelOrder:
    count, sample_s = header.count("NCHAN"), header.number("TSAMP")
    if dialect == "Heimdall":
        step_mhz, sample_s = header.number("BANDWIDTH", "BW") / count, sample_s / 1e6
        first_mhz = header.number("CFREQ", "FREQ") - step_mhz * (count - 1) / 2
    else:
        step_mhz, first_mhz = header.number("BW"), header.number("FREQ")
    if not _SAMPLE_S[0] <= sample_s < _SAMPLE_S[1]:
        raise TardisError(f"its TSAMP gives samples of {sample_s:g} s")
    return ChannelOrder(first_mhz + step_mhz * np.arange(count), step_mhz, sample_s)


def _heimdall(header: DadaHeader, order: ChannelOrder) -> Layout:
    channels, depth = header.count("NCHAN"), _depth(header)
    stated = header.text("ORDER", "DORDER").upper() or "TF"
    has_beams = header.count("NBEAM", default=1) > 1 and "BEAM" not in header
    if [axis for axis in stated if axis in "TF"] != ["T", "F"] or has_beams:
        raise TardisError(
            "its band is in Heimdall's terms, but its ORDER or NBEAM is not that of one beam, "
            "spectrum by spectrum: send each beam alone, in order TF"
        )
    # For Heimdall, NPOL counts polarisations already summed. The data rate shows if they were not,
    # and without that the state or the order does.
    state, npol = header.text("STATE").lower(), header.count("NPOL", default=1, minimum=0)
    are_kept = state in _PRODUCT_STATES or ("P" in stated and state != "intensity")
    rate = header.number("BYTES_PER_SECOND", default=0) * order.band.sample_s
    products = round(rate / (channels * depth / 8))
    products = max(products or are_kept * npol * header.count("NDIM", default=1), 1)
    axes = "".join(axis for axis in stated if axis in "TFP") if products > 1 else "TFP"
    if axes == "TF" and npol == 1 and are_kept:  # NDIM holds them, and always varies fastest
        axes = "TFP"
    if products not in (1, 2, 4) or axes not in ("TFP", "TPF"):
        raise TardisError(
            f"its NPOL, STATE and BYTES_PER_SECOND give {products} polarisation products, in ORDER "
            f"{stated[:20]}: there must be 1, or else 2 or 4 in ORDER TFP or TPF"
        )
    sizes = {"T": 1, "F": channels, "B": 1, "P": products}
    return Layout(order, depth, {axis: sizes[axis] for axis in f"B{axes}"})


def _fredda(header: DadaHeader, order: ChannelOrder) -> Layout:
    axes = header.text("DORDER").upper() or "TFBP"
    if sorted(axes) != sorted("TFBP"):
        raise TardisError(f"its DORDER is {axes[:20]!r}, not an order of T, F, B and P")
    sizes = {"F": header.count("NCHAN"), "B": header.count("NBEAM", default=1)}
    sizes["P"] = header.count("NPOL", default=1)
    if axes[0] != "T" and "NT" not in header:
        raise TardisError(f"its DORDER is {axes}: add NT, the number of spectra in a block")
    sizes["T"] = 1 if axes[0] == "T" else header.count("NT")
    return Layout(order, _depth(header), {axis: sizes[axis] for axis in axes}, sizes["T"])


def _amber(header: DadaHeader, band: Band | None) -> Layout:
    channels, spectra = header.count("NCHAN"), header.count("SAMPLES_PER_BATCH")
    step_mhz, sample_s = abs(header.number("CHANNEL_BANDWIDTH")), header.number("TSAMP")
    if band is None and "NBEAM" not in header:
        raise TardisError("AMBER's header does not count the beams: give a --survey, or add NBEAM")
    if sample_s >= _SAMPLE_S[1] or (band and math.isclose(sample_s / 1e6, band.sample_s)):
        sample_s /= 1e6
    centres_mhz = header.number("MIN_FREQUENCY") + step_mhz * np.arange(channels)
    sizes = {"B": header.count("NBEAM", default=band.beams if band else 1), "P": 1, "F": channels}
    sizes["T"] = header.count("PADDED_SIZE", default=spectra, minimum=spectra)
    return Layout(ChannelOrder(centres_mhz, step_mhz, sample_s), _depth(header, 8), sizes, spectra)


def _depth(header: DadaHeader, default: int | None = None) -> int:
    depth = header.count("NBIT", default=default, minimum=-FLOAT_BITS)
    if depth not in (*DEPTHS, -FLOAT_BITS):
        raise TardisError(f"its NBIT is {depth}, not one of {DEPTHS}")
    return abs(depth)
