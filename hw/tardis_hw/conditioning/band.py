"""The conditioner's band-wide state: impulse clipping, the common level and the common gain."""

from typing import Any, NamedTuple

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data

from tardis_hw.conditioning.channel import UpdateControl
from tardis_hw.conditioning.common_level import CommonLevel
from tardis_hw.lib.fixed_point import product
from tardis_hw.lib.parts import add_memory, delayed, read_memory
from tardis_model.conditioning import conditioner as twin

SETTLE_CYCLES = 7  # from the end of a division until the logic fed by its quotient has settled
_BOOST_BITS, _WEIGHT_BITS = twin.MAX_BOOST.bit_length(), (twin.UNIT_BOOST - 1).bit_length()


class SpectrumDecision(NamedTuple):
    """How the current spectrum is treated. It is held until the next one is classified."""

    kept: Signal  # neither dropped nor clipped
    clipped: Signal


class EpochTotals(NamedTuple):
    """Sums and counts over the channels that were active in an epoch."""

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
            "run": range(twin.MAX_CLIP_SPECTRA + 1),
            "is_swept": 1,
            "active": range(built.channels + 1),
            "gain_step": range(-max_gain_step, max_gain_step + 1),
            "lenient": range(twin.LENIENT_EPOCHS + 1),
            "upsets": range(twin.MAX_UPSETS + 1),
        }
    )


def _slowdown(m: Module, age: Value, slowness: Value, most: int) -> Any:
    """Log2 of the factor on the means' time constant at this `age`. Latency: 2 cycles."""
    slowdown = Signal(range(most + 1), reset_less=True)
    m.d.sync += slowdown.eq(0)
    for one in range(1, most + 1):
        with m.If(delayed(m, age[twin.SLOW_SHIFT + one :].any() & (slowness >= one))):
            m.d.sync += slowdown.eq(one)
    return slowdown


class BandLogic:
    """Adds to `m` the registers and logic for the current beam's band-wide state.

    `words` are the registers that are saved with the beam's record. `mean` is the divider's
    quotient: a sum over the channels divided by `state.active`. Each method
    reads it on its `strobe`, which must come SETTLE_CYCLES after the division ends.
    """

    def __init__(
        self, m: Module, built: twin.Conditioning, mean: Value, clip_spectra: Value, slowness: Value
    ) -> None:
        self._m, self._built, self._clip_spectra = m, built, clip_spectra
        self.state = state = Signal(band_layout(built), reset_less=True)
        self.level = CommonLevel(m, built)
        self.words = [state, self.level.state]
        self._error = delayed(m, mean - self.level.moved)

        both = (built.boosts << _WEIGHT_BITS | built.weights).tolist()
        boosts = add_memory(m, "boosts", _BOOST_BITS + _WEIGHT_BITS, built.channels + 1, both)
        word = read_memory(m, boosts, state.active)
        weight, self.boost = word[:_WEIGHT_BITS], word[_WEIGHT_BITS:]
        self._size = product(m, delayed(m, abs(self._error)[: twin.NORMAL_BITS]), weight)
        self._has_common_mode = delayed(m, state.active >= twin.MIN_COMMON_CHANNELS)
        self.checks_impulses = delayed(m, self._has_common_mode & clip_spectra.any())

        self.control = UpdateControl(
            acquiring=delayed(m, state.age < twin.ACQUIRING_EPOCHS),
            resets_means=delayed(m, state.upsets == twin.MAX_UPSETS),
            slowdown=_slowdown(m, state.age, slowness, built.slowness),
            gain_step=state.gain_step,
            is_following=delayed(m, self.level.is_following),
            outlier_score=delayed(
                m, Mux(state.lenient.any(), state.upsets == 0, twin.OUTLIER_SCORE)
            ),
        )

    def classify(self, strobe: Value, is_new: Value, is_broad: Value) -> SpectrumDecision:
        """On `strobe`, decide how to treat a spectrum. `mean` must be that spectrum's mean."""
        m, state = self._m, self.state
        is_step = delayed(m, delayed(m, state.run >= self._clip_spectra) | (self._error < 0))
        is_impulse = delayed(m, ~is_step & is_broad & ~state.is_swept)
        is_large = delayed(m, self._size > self._built.impulse_threshold)
        is_strong = delayed(m, is_large & is_new & self.checks_impulses)
        clips, steps = is_strong & is_impulse, is_strong & is_step
        follows = is_new & (~is_strong | delayed(m, ~is_step & is_broad & state.is_swept))
        self.level.track(strobe & steps, strobe & follows, self._error, self._size)
        decision = SpectrumDecision(Signal(), Signal())
        with m.If(strobe):
            m.d.sync += [
                decision.kept.eq(is_new & ~clips),
                decision.clipped.eq(clips),
                state.run.eq(Mux(clips, state.run + 1, 0)),
                state.is_swept.eq(is_strong & ~is_step & ~is_impulse),
            ]
        return decision

    def update_level(self, strobe: Value) -> None:
        """On `strobe`, end the common level's epoch. This must come before `end_epoch`."""
        clears = delayed(self._m, ~self.state.active.any() | self.control.resets_means)
        self.level.end_epoch(strobe, self.control.slowdown, clears)

    def end_epoch(self, strobe: Value, totals: EpochTotals) -> None:
        """On `strobe`, set the common gain step and the counters for the next epoch.

        `mean` must be the channels' mean excess power.
        """
        m, state, built, resets_means = self._m, self.state, self._built, self.control.resets_means
        is_clear = delayed(m, self._size > built.gain_step_threshold)
        steps_gain = delayed(m, is_clear & self._has_common_mode & ~resets_means)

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
                state.gain_step.eq(Mux(steps_gain, self._error.shift_right(1), 0)),
                state.lenient.eq(Mux(is_lenient, twin.LENIENT_EPOCHS, lenient)),
                state.upsets.eq(Mux(is_upset, state.upsets + 1, 0)),
                state.age.eq(Mux(resets_age, twin.MATURE_EPOCHS, state.age + ages)),
                state.active.eq(totals.active),
            ]
