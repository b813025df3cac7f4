"""The band's common level: a running mean of the spectra's means, as fast as it needs to be."""

from amaranth import Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tardis_hw.lib.fixed_point import clamped, saturated
from tardis_hw.lib.parts import delayed
from tardis_model.conditioning import conditioner as twin


class CommonLevel:
    """Adds to `m` the registers and logic for the current beam's common level.

    `state` is saved with the beam's record. `moved` is how far the level has moved in this epoch,
    in the units of a normalised sample.
    """

    def __init__(self, m: Module, built: twin.Conditioning) -> None:
        self._m, self._built = m, built
        max_lag = (built.impulse_threshold >> twin.LAG_SHIFT) * twin.EPOCH_SPECTRA
        fields = {
            "common": signed(twin.COMMON_BITS),
            "moved": signed(twin.NORMAL_BITS + twin.COMMON_FRACTION),
            "lag": range(-max_lag, max_lag + 1),
            "urgency": range(twin.MAX_URGENCY + 1),
            "high_epochs": range(twin.MAX_HIGH_EPOCHS + 1),
        }
        self.state = state = Signal(data.StructLayout(fields), reset_less=True)
        self.at_epoch_start = state.common.shift_right(twin.COMMON_FRACTION)
        self.is_following = state.urgency[twin.SPEED_FRACTION :] >= twin.MIN_SPEED
        self.moved = state.moved.shift_right(twin.COMMON_FRACTION)

    def track(self, steps: Value, follows: Value, error: Value, size: Value) -> None:
        """On `steps`, jump to a spectrum's mean; on `follows`, move toward it.

        `error` is that mean less the level, and `size` is its weighted magnitude. They must have
        been stable for 4 and 2 cycles.
        """
        m, state, most = self._m, self.state, self._built.impulse_threshold
        speed = state.urgency[twin.SPEED_FRACTION :]
        move = delayed(m, error.shift_left(twin.COMMON_FRACTION - twin.MAX_SPEED) << speed)
        followed = delayed(m, state.moved + delayed(m, Mux(self.is_following, move, 0)))
        stepped = delayed(m, state.moved + error.shift_left(twin.COMMON_FRACTION))
        is_slow = delayed(m, state.urgency < twin.STEP_URGENCY)
        lag = delayed(m, Mux(size < most, size[: most.bit_length()], most)[twin.LAG_SHIFT :])
        with m.If(steps):
            m.d.sync += state.moved.eq(stepped)
            with m.If(is_slow):
                m.d.sync += state.urgency.eq(twin.STEP_URGENCY)
        with m.If(follows):
            m.d.sync += state.moved.eq(followed)
            m.d.sync += state.lag.eq(Mux(error < 0, state.lag - lag, state.lag + lag))

    def end_epoch(self, strobe: Value, slowdown: Value, clears: Value) -> None:
        """On `strobe`, choose the next epoch's speed, and let the level decay or, if it `clears`,
        set it to zero. The state must have been stable for 5 cycles.
        """
        m, state, limit = self._m, self.state, self._built.lag_threshold
        common = delayed(m, saturated(delayed(m, state.common + state.moved), twin.COMMON_BITS))
        decayed = delayed(m, common - delayed(m, common.shift_right(twin.SLOW_SHIFT) >> slowdown))
        is_high, is_low = delayed(m, state.lag > limit), delayed(m, state.lag < -limit)
        is_long = state.high_epochs == twin.MAX_HIGH_EPOCHS
        lags = delayed(m, is_low | is_high & is_long)
        urgency = delayed(m, state.urgency + Mux(lags, 1 << twin.SPEED_FRACTION, -1))
        urgency = delayed(m, clamped(urgency, len(state.urgency), twin.MAX_URGENCY))
        with m.If(strobe):
            m.d.sync += [
                state.common.eq(Mux(clears, 0, decayed)),
                state.moved.eq(0),
                state.lag.eq(0),
                state.urgency.eq(urgency),
                state.high_epochs.eq(Mux(is_high, state.high_epochs + ~is_long, 0)),
            ]
