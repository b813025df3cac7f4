"""A recording's metadata from SIGPROC keywords, in a filterbank or its HDF5 form."""

import logging
import math

import numpy as np

from tardis_host.recordings.base import TELESCOPES, Pointing, Recording, Samples, beam_name
from tardis_host.recordings.channels import ChannelOrder, check_channel_count
from tardis_host.recordings.packing import DEPTHS
from tardis_host.recordings.sigproc.header import Header
from tardis_model.errors import TardisError
from tardis_model.survey.limits import MAX_DM

_FILTERBANK_TYPES = (0, 1)  # 1 is the standard; `your` writes 0

log = logging.getLogger(__name__)


class DescribedByKeywords(Recording):
    def __init__(self, name: str, header: Header, stokes: bool | None) -> None:
        values = header.values
        _check(header)
        self.name = name
        self.source_name = values.get("source_name", "")
        self.header_beam = beam_name(values.get("ibeam", ""))
        self.start_mjd = values["tstart"] if 0 < values.get("tstart", 0) < math.inf else None
        self.channel_dm = values["refdm"] if 0 < values.get("refdm", 0) < MAX_DM else None
        self.pointing = Pointing(
            TELESCOPES.get(values.get("telescope_id", 0), ""),
            values.get("telescope_id", 0),
            values.get("src_raj", 0.0),
            values.get("src_dej", 0.0),
        )
        self._order = _channel_order(header)
        self.band, self.file_order = self._order.band, self._order.slots
        self._shape: tuple[int, int] = (values.get("nifs") or 1, values["nchans"])
        self._summed = 1 if stokes else min(self._shape[0], 2)
        if self._shape[0] == 4 and stokes is None:
            log.warning(
                "%s does not say what its 4 polarisation products are: taking AA, BB and cross "
                "terms; give --polarisations iquv if they are Stokes parameters",
                name,
            )

    def _intensity(self, products: Samples) -> Samples:
        """Sum (time, product, stored channel) to total intensity, in the band's channel order."""
        if products.shape[1] == 1:
            return self._order.arrange(products[:, 0].astype(self.dtype, copy=False))
        with np.errstate(invalid="ignore", over="ignore"):
            return self._order.arrange(products.sum(axis=1, dtype=self.dtype))


def _check(header: Header) -> None:
    values = header.values
    if values.get("data_type", 1) not in _FILTERBANK_TYPES:
        raise TardisError(
            f"its data_type is {values['data_type']}, so it is a time series or folded data: "
            "give the filterbank that it was made from"
        )
    needed = ["nchans", "nbits", "tsamp", *([] if header.centres_mhz else ["fch1", "foff"])]
    if missing := [keyword for keyword in needed if keyword not in values]:
        raise TardisError(f"its header lacks {', '.join(missing)}: correct the header")
    check_channel_count(values["nchans"])
    if values["nbits"] not in DEPTHS:
        raise TardisError(f"its nbits is {values['nbits']}, not one of {DEPTHS}")
    if values.get("nifs", 1) not in (0, 1, 2, 4):
        raise TardisError(f"its nifs is {values['nifs']}, not 1, 2 or 4 polarisation products")
    if header.centres_mhz and len(header.centres_mhz) != values["nchans"]:
        raise TardisError(
            f"its header lists {len(header.centres_mhz)} frequencies for {values['nchans']} "
            "channels: correct the header"
        )


def _channel_order(header: Header) -> ChannelOrder:
    values = header.values
    step_mhz = values.get("foff", 0.0)
    with np.errstate(all="ignore"):  # ChannelOrder refuses what is not finite
        centres_mhz = header.centres_mhz or values["fch1"] + step_mhz * np.arange(values["nchans"])
    return ChannelOrder(np.asarray(centres_mhz), step_mhz, values["tsamp"])
