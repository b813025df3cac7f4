"""What the conditioner keeps for a beam's whole band, and how it judges spectra and epochs."""

from typing import Any, NamedTuple

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tardis_hw.conditioning.calm import calm_layout, follow_calm, gear_for
from tardis_hw.conditioning.channel import Lesson
from tardis_hw.lib.fixed_point import product, saturated
from tardis_hw.lib.parts import add_memory, delayed, read_memory
from tardis_model.conditioning import conditioner as twin

SETTLE_CYCLES = 7  # from the end of a division until all that follows from its quotient is ready


class Verdict(NamedTuple):
    """On a spectrum. It holds until the next one is judged."""

    kept: Signal  # neither dropped nor clipped
    clipped: Signal
    taken: Signal  # its mean, if that is a change of the band's level


class Tallies(NamedTuple):
    """Over the channels that were active in an epoch."""

    level_votes: Any
    gain_votes: Any
    odd: Any
    suspects: Any
    active: Any  # of all channels, in the next epoch


def band_layout(built: twin.Conditioning) -> data.StructLayout:
    max_regain = twin.MAX_POWER - twin.NOISE_POWER >> 1
    return data.StructLayout(
        {
            "age": range((twin.GROWN_EPOCHS << built.slowness) + 1),
            "filled": range(twin.EPOCH_SPECTRA),
            "run": range(twin.MAX_RUN + 1),
            "is_swept": 1,
            "active": range(built.channels + 1),
            "common": signed(twin.COMMON_BITS),
            "slope": signed(twin.SLOPE_BITS),
            "regain": range(-max_regain, max_regain + 1),
            "lenient": range(twin.LENIENT_EPOCHS + 1),
            "upsets": range(twin.MAX_UPSETS + 1),
        }
    )


class Band:
    """The logic of one beam at a time. `words` are its part of the beam's record.

    `mean` is the divider's quotient, a cycle late: of a sum over the channels, by `state.active`.
    Each method takes it up on a strobe, which must come SETTLE_CYCLES after the division.
    """

    def __init__(
        self, m: Module, built: twin.Conditioning, mean: Value, clip_spectra: Value, slowness: Value
    ) -> None:
        self._m, self._built, self._mean = m, built, mean
        self._clip_spectra, self._slowness = clip_spectra, slowness
        self.state = state = Signal(band_layout(built), reset_less=True)
        self.calm = Signal(calm_layout(built), reset_less=True)
        self.words = [state, self.calm] if built.slowness else [state]

        boosts = add_memory(m, "boosts", 10, built.channels + 1, built.boosts.tolist())
        self.boost = read_memory(m, boosts, state.active)
        self._size = product(m, delayed(m, abs(mean)), self.boost)
        self._is_shared = delayed(m, state.active >= twin.MIN_CHANNELS_TO_SHARE)
        self.is_judged = delayed(m, self._is_shared & clip_spectra.any())

        has_moved = delayed(m, state.run >= delayed(m, clip_spectra + twin.EPOCH_SPECTRA))
        self.lesson = Lesson(
            acquiring=delayed(m, state.age < twin.ACQUIRING_EPOCHS),
            relearns=delayed(m, has_moved | (state.upsets == twin.MAX_UPSETS)),
            gear=gear_for(m, state.age, slowness, built.slowness),
            regain=state.regain,
            odd_score=delayed(m, Mux(state.lenient.any(), state.upsets == 0, twin.ODD_SCORE)),
        )

    def judge(self, strobe: Value, is_new: Value, is_broad: Value) -> Verdict:
        """`mean` is a spectrum's."""
        m, state, most = self._m, self.state, self._clip_spectra
        is_over = delayed(m, state.run >= most)
        is_level = delayed(m, is_over | (self._mean < 0))
        is_impulse = delayed(m, ~is_level & is_broad & ~state.is_swept)
        run = delayed(m, Mux(is_over | ~is_level, state.run, most))
        longer = delayed(m, run + (run != twin.MAX_RUN))

        is_large = delayed(m, self._size > self._built.impulse_threshold)
        is_strong = delayed(m, is_large & is_new & self.is_judged)
        verdict = Verdict(Signal(), Signal(), Signal.like(self._mean, reset_less=True))
        with m.If(strobe):
            m.d.sync += [
                verdict.kept.eq(is_new & ~(is_strong & is_impulse)),
                verdict.clipped.eq(is_strong & is_impulse),
                verdict.taken.eq(Mux(is_strong & is_level, self._mean, 0)),
                state.run.eq(Mux(is_strong & (is_level | is_impulse), longer, 0)),
                state.is_swept.eq(is_strong & ~is_level & ~is_impulse),
            ]
        return verdict

    def follow_gain(self, strobe: Value) -> None:
        """`mean` is that of the channels' votes on the gain."""
        m, state = self._m, self.state
        is_clear = delayed(m, self._size > self._built.regain_threshold)
        is_steady = delayed(m, self._is_shared & (state.run == 0) & ~self.lesson.relearns)
        moves = delayed(m, is_clear & is_steady)
        with m.If(strobe):
            m.d.sync += state.regain.eq(Mux(moves, self._mean.shift_right(1), 0))

    def end_epoch(self, strobe: Value, tallies: Tallies) -> None:
        """`mean` is that of the votes on the level. With any slowness, wait CALM_CYCLES more."""
        m, state, built, relearns = self._m, self.state, self._built, self.lesson.relearns
        slope = delayed(m, saturated(delayed(m, state.slope + self._mean), twin.SLOPE_BITS))
        moved = delayed(m, state.common + self._mean.shift_left(twin.COMMON_SHIFT))
        follows = delayed(m, state.active.any() & ~relearns)
        common = Mux(follows, saturated(delayed(m, moved + slope), twin.COMMON_BITS), 0)

        def are_most(count: Value) -> Any:
            return delayed(m, self._is_shared & (count.shift_left(1) > state.active))

        is_lost = delayed(m, state.active.shift_left(2) < built.channels)
        is_lenient = delayed(m, is_lost | are_most(tallies.suspects))
        is_upset = delayed(m, are_most(tallies.odd) & ~relearns)
        is_grown = delayed(m, relearns & (state.age >= twin.GROWN_EPOCHS))
        ages = delayed(m, state.age != twin.GROWN_EPOCHS << built.slowness)
        lenient = delayed(m, state.lenient - state.lenient.any())
        with m.If(strobe):
            m.d.sync += [
                state.slope.eq(Mux(follows, slope, 0)),
                state.common.eq(common),
                state.lenient.eq(Mux(is_lenient, twin.LENIENT_EPOCHS, lenient)),
                state.upsets.eq(Mux(is_upset, state.upsets + 1, 0)),
                state.age.eq(Mux(is_grown, twin.GROWN_EPOCHS, state.age + ages)),
                state.active.eq(tallies.active),
            ]
        if built.slowness:
            gears = self.lesson.gear, self._slowness
            calmer = follow_calm(m, built, self.calm, common, self.boost, gears, relearns)
            with m.If(strobe):
                m.d.sync += self.calm.eq(calmer)
