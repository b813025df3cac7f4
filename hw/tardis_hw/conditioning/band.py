"""The conditioner's band-wide state: impulse clipping, the common level and the common gain."""

from typing import Any, NamedTuple

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tardis_hw.conditioning.channel import UpdateControl
from tardis_hw.conditioning.common_mode import common_mode_layout, follow_common_mode, slowdown_for
from tardis_hw.lib.fixed_point import product, saturated
from tardis_hw.lib.parts import add_memory, delayed, read_memory
from tardis_model.conditioning import conditioner as twin

SETTLE_CYCLES = 7  # from the end of a division until the logic fed by its quotient has settled


class SpectrumDecision(NamedTuple):
    """How the current spectrum is treated. It is held until the next one is classified."""

    kept: Signal  # neither dropped nor clipped
    clipped: Signal
    subtracted: Signal  # the spectrum's mean if the band's level has stepped, otherwise 0


class EpochTotals(NamedTuple):
    """Sums and counts over the channels that were active in an epoch."""

    level_votes: Any
    gain_votes: Any
    outlier: Any
    suspects: Any
    active: Any  # how many channels will be active in the next epoch


def band_layout(built: twin.Conditioning) -> data.StructLayout:
    max_gain_step = twin.MAX_POWER - twin.NOISE_POWER >> 1
    return data.StructLayout(
        {
            "age": range((twin.MATURE_EPOCHS << built.slowness) + 1),
            "filled": range(twin.EPOCH_SPECTRA),
            "run": range(twin.MAX_RUN + 1),
            "is_swept": 1,
            "active": range(built.channels + 1),
            "common": signed(twin.COMMON_BITS),
            "slope": signed(twin.SLOPE_BITS),
            "gain_step": range(-max_gain_step, max_gain_step + 1),
            "lenient": range(twin.LENIENT_EPOCHS + 1),
            "upsets": range(twin.MAX_UPSETS + 1),
        }
    )


class BandLogic:
    """Adds to `m` the registers and logic for the current beam's band-wide state.

    `words` are the registers that are saved with the beam's record. `mean` is the divider's
    quotient, delayed by a cycle: a sum over the channels divided by `state.active`. Each method
    reads it on its `strobe`, which must come SETTLE_CYCLES after the division ends.
    """

    def __init__(
        self, m: Module, built: twin.Conditioning, mean: Value, clip_spectra: Value, slowness: Value
    ) -> None:
        self._m, self._built, self._mean = m, built, mean
        self._clip_spectra, self._slowness = clip_spectra, slowness
        self.state = state = Signal(band_layout(built), reset_less=True)
        self.common_mode = Signal(common_mode_layout(built), reset_less=True)
        self.words = [state, self.common_mode] if built.slowness else [state]

        boosts = add_memory(m, "boosts", 10, built.channels + 1, built.boosts.tolist())
        self.boost = read_memory(m, boosts, state.active)
        self._size = product(m, delayed(m, abs(mean)), self.boost)
        self._has_common_mode = delayed(m, state.active >= twin.MIN_COMMON_CHANNELS)
        self.checks_impulses = delayed(m, self._has_common_mode & clip_spectra.any())

        has_moved = delayed(m, state.run >= delayed(m, clip_spectra + twin.EPOCH_SPECTRA))
        self.control = UpdateControl(
            acquiring=delayed(m, state.age < twin.ACQUIRING_EPOCHS),
            resets_means=delayed(m, has_moved | (state.upsets == twin.MAX_UPSETS)),
            slowdown=slowdown_for(m, state.age, slowness, built.slowness),
            gain_step=state.gain_step,
            outlier_score=delayed(
                m, Mux(state.lenient.any(), state.upsets == 0, twin.OUTLIER_SCORE)
            ),
        )

    def classify(self, strobe: Value, is_new: Value, is_broad: Value) -> SpectrumDecision:
        """On `strobe`, decide how to treat a spectrum. `mean` must be that spectrum's mean."""
        m, state, most = self._m, self.state, self._clip_spectra
        is_over = delayed(m, state.run >= most)
        is_level = delayed(m, is_over | (self._mean < 0))
        is_impulse = delayed(m, ~is_level & is_broad & ~state.is_swept)
        run = delayed(m, Mux(is_over | ~is_level, state.run, most))
        longer = delayed(m, run + (run != twin.MAX_RUN))

        is_large = delayed(m, self._size > self._built.impulse_threshold)
        is_strong = delayed(m, is_large & is_new & self.checks_impulses)
        decision = SpectrumDecision(Signal(), Signal(), Signal.like(self._mean, reset_less=True))
        with m.If(strobe):
            m.d.sync += [
                decision.kept.eq(is_new & ~(is_strong & is_impulse)),
                decision.clipped.eq(is_strong & is_impulse),
                decision.subtracted.eq(Mux(is_strong & is_level, self._mean, 0)),
                state.run.eq(Mux(is_strong & (is_level | is_impulse), longer, 0)),
                state.is_swept.eq(is_strong & ~is_level & ~is_impulse),
            ]
        return decision

    def follow_gain(self, strobe: Value) -> None:
        """On `strobe`, set the common gain step. `mean` must be the channels' mean excess power."""
        m, state = self._m, self.state
        is_clear = delayed(m, self._size > self._built.gain_step_threshold)
        is_steady = delayed(
            m, self._has_common_mode & (state.run == 0) & ~self.control.resets_means
        )
        moves = delayed(m, is_clear & is_steady)
        with m.If(strobe):
            m.d.sync += state.gain_step.eq(Mux(moves, self._mean.shift_right(1), 0))

    def end_epoch(self, strobe: Value, totals: EpochTotals) -> None:
        """On `strobe`, update the common level and the counters for the next epoch.

        `mean` must be the channels' mean drift. If the logic is built with slowness, `strobe` must
        come a further COMMON_MODE_CYCLES later.
        """
        m, state, built, resets_means = self._m, self.state, self._built, self.control.resets_means
        slope = delayed(m, saturated(delayed(m, state.slope + self._mean), twin.SLOPE_BITS))
        moved = delayed(m, state.common + self._mean.shift_left(twin.COMMON_SHIFT))
        follows = delayed(m, state.active.any() & ~resets_means)
        common = Mux(follows, saturated(delayed(m, moved + slope), twin.COMMON_BITS), 0)

        def are_most(count: Value) -> Any:
            return delayed(m, self._has_common_mode & (count.shift_left(1) > state.active))

        mostly_masked = delayed(m, state.active.shift_left(2) < built.channels)
        is_lenient = delayed(m, mostly_masked | are_most(totals.suspects))
        is_upset = delayed(m, are_most(totals.outlier) & ~resets_means)
        resets_age = delayed(m, resets_means & (state.age >= twin.MATURE_EPOCHS))
        ages = delayed(m, state.age != twin.MATURE_EPOCHS << built.slowness)
        lenient = delayed(m, state.lenient - state.lenient.any())
        with m.If(strobe):
            m.d.sync += [
                state.slope.eq(Mux(follows, slope, 0)),
                state.common.eq(common),
                state.lenient.eq(Mux(is_lenient, twin.LENIENT_EPOCHS, lenient)),
                state.upsets.eq(Mux(is_upset, state.upsets + 1, 0)),
                state.age.eq(Mux(resets_age, twin.MATURE_EPOCHS, state.age + ages)),
                state.active.eq(totals.active),
            ]
        if built.slowness:
            slowdowns = self.control.slowdown, self._slowness
            next_state = follow_common_mode(
                m, built, self.common_mode, common, self.boost, slowdowns, resets_means
            )
            with m.If(strobe):
                m.d.sync += self.common_mode.eq(next_state)
