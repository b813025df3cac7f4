"""LiteDRAM's model of a PHY and a chip, with the real PHY's timing and read taps."""

import copy
from types import SimpleNamespace
from typing import Any

import migen
from litedram.phy.dfi import Interface
from litedram.phy.model import SDRAMPHYModel

from tardis_boards.memories.startup import BYTE_LANES, WORD_BITS
from tardis_model.hardware.tables.shape import bits_for

# The settings at which each byte lane reads correctly: a bitslip, and the first and last delay.
READ_WINDOWS = ((1, 2, 4), (2, 3, 7))


class SimulatedPhy(migen.Module):
    """`settings` are the real PHY's, so a word takes as many cycles as on the board.

    The chip has only the rows that `words` need. With `has_taps`, a byte lane reads wrongly until
    it has been trained into its `READ_WINDOWS`.
    """

    def __init__(self, module: Any, settings: Any, words: int, has_taps: bool) -> None:
        self.settings, geometry = settings, copy.copy(module.geom_settings)
        columns = words * WORD_BITS // settings.databits
        geometry.rowbits = max(bits_for(columns) - geometry.colbits - geometry.bankbits, 1)
        chip = SimpleNamespace(geom_settings=geometry)
        self.submodules.model = model = SDRAMPHYModel(chip, settings, we_granularity=0)
        self.dfi = model.dfi
        if has_taps:
            self.dfi = Interface(
                geometry.addressbits, geometry.bankbits, 1, settings.dfi_databits, settings.nphases
            )
            self.comb += self.dfi.connect(model.dfi, omit={"rddata"})
            self._add_taps(model.dfi)

    def _add_taps(self, chip_dfi: Any) -> None:
        self._dly_sel = SimpleNamespace(storage=migen.Signal(BYTE_LANES))
        self._burstdet_seen = SimpleNamespace(status=migen.Signal(BYTE_LANES))
        for name in ("rst", "inc", "bitslip_rst", "bitslip"):
            setattr(self, f"_rdly_dq_{name}", SimpleNamespace(re=migen.Signal(name=name)))
        self._burstdet_clr = SimpleNamespace(re=migen.Signal())
        error_masks = []
        for lane, (good_bitslip, first, last) in enumerate(READ_WINDOWS):
            delay, bitslip, seen = (
                migen.Signal(3),
                migen.Signal(2),
                self._burstdet_seen.status[lane],
            )
            is_paused = self._dly_sel.storage[lane]
            self.sync += [
                migen.If(
                    is_paused,
                    migen.If(self._rdly_dq_rst.re, delay.eq(0)),
                    migen.If(self._rdly_dq_inc.re, delay.eq(delay + 1)),
                    migen.If(self._rdly_dq_bitslip_rst.re, bitslip.eq(0)),
                    migen.If(self._rdly_dq_bitslip.re, bitslip.eq(bitslip + 1)),
                ),
                migen.If(self._burstdet_clr.re, seen.eq(0)),
                # Just below the window the data is right by luck, but no strobe is detected.
                migen.If(chip_dfi.p0.rddata_valid & (delay >= first), seen.eq(1)),
            ]
            is_wrong = is_paused | (bitslip != good_bitslip) | (delay < first - 2) | (delay > last)
            error_masks.append(migen.Replicate(is_wrong, 8))
        for ours, theirs in zip(self.dfi.phases, chip_dfi.phases, strict=True):
            beats = len(ours.rddata) // (8 * BYTE_LANES)
            self.comb += ours.rddata.eq(theirs.rddata ^ migen.Cat(*error_masks * beats))
