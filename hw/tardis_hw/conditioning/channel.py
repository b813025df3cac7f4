"""The conditioner's per-channel state, and the pipelines that read and update it."""

from typing import Any, NamedTuple

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data

from tardis_hw.lib.fixed_point import Pipeline, clamped, rounded_shift, saturated
from tardis_hw.lib.parts import READ_LATENCY, add_memory, read_memory
from tardis_model.conditioning import conditioner as twin

RAW_BITS = 16
_EPOCH_BITS = twin.EPOCH_SPECTRA.bit_length() - 1
_COARSE_BITS = twin.NORMAL_BITS - twin.COARSE_SHIFT
FIRST_CHANNEL = {"level": twin.FIRST_LEVEL, "masked": 1, "outlier_epochs": twin.MAX_PULSE_EPOCHS}


class UpdateControl(NamedTuple):
    """Controls for the end-of-epoch update of each channel's mean, gain and RFI score."""

    acquiring: Value  # just after reset: keep every channel masked
    resets_means: Value  # set each mean to this epoch's mean
    slowdown: Value  # log2 of the factor on the time constant of an unmasked channel's mean
    gain_step: Value  # added to every channel's level
    is_following: Value  # the common level is following the spectra
    outlier_score: Value  # what an outlier epoch adds to a channel's score


def channel_layout(slowness: int) -> data.StructLayout:
    """One channel's state.

    The mean has `slowness` extra fractional bits. At MAX_SLOWNESS the state fills one memory word.
    """
    return data.StructLayout(
        {
            "fraction": slowness,
            "mean": RAW_BITS + twin.MEAN_FRACTION,
            "level": twin.LEVEL_BITS,
            "score": twin.MAX_SCORE.bit_length(),
            "outlier_epochs": twin.MAX_PULSE_EPOCHS.bit_length(),
            "masked": 1,
            "active": 1,
            "last": RAW_BITS,
            # Gathered over an epoch:
            "varied": 1,
            "total": RAW_BITS + _EPOCH_BITS,
            "drift": signed(_COARSE_BITS + _EPOCH_BITS),
            "power": (twin.MAX_POWER + 1).bit_length(),  # saturates
        }
    )


def normalise(m: Module, pipe: Pipeline, common: Value, gain_step: Value) -> None:
    """Extend `pipe`, which has `raw` and `state`, with `normal` and `missing`.

    `normal` is the sample less its channel's mean, in σ / 2048, less the band's common level.
    """
    pipe.step(
        scaled=(pipe.raw.shift_left(twin.MEAN_FRACTION) - pipe.state.mean).shift_left(3),
        level=pipe.state.level + gain_step,
        active=pipe.state.active,
        masked=pipe.state.masked,
        is_gap=(pipe.raw == 0)
        & (pipe.state.mean >= twin.MIN_MEAN_FOR_MISSING << twin.MEAN_FRACTION),
    )
    pipe.step(level=clamped(pipe.level, twin.LEVEL_BITS))
    gains = add_memory(m, "gains", 12, len(twin.GAINS), twin.GAINS.tolist())
    index = pipe.level[twin.LEVEL_FRACTION - twin.GAIN_INDEX_BITS : twin.LEVEL_FRACTION]
    gain, gain_stage = read_memory(m, gains, index), pipe.stage + READ_LATENCY
    pipe.shift_right("scaled", pipe.level[twin.LEVEL_FRACTION : twin.LEVEL_BITS])
    assert pipe.stage == gain_stage
    pipe.join(gain=gain)
    pipe.step(scaled=saturated(pipe.scaled, 18))
    pipe.multiply("product", pipe.scaled, pipe.gain, 12)
    pipe.step(normal=pipe.product - common)
    missing = pipe.is_gap & (pipe.masked | (pipe.normal < twin.MISSING_BELOW))
    pipe.step(normal=saturated(pipe.normal, twin.NORMAL_BITS), missing=missing)


def gather(m: Module, pipe: Pipeline, subtracted: Value, kept: Value) -> Any:
    """Return the channel's next state, from `raw`, `normal`, `missing` and `state` in `pipe`.

    The sample is added to the epoch's sums only if its spectrum is `kept`.
    """
    coarse = (pipe.normal - subtracted).shift_right(twin.COARSE_SHIFT)
    pipe.step(coarse=saturated(coarse, _COARSE_BITS), same=pipe.raw == pipe.state.last)
    # A missing sample adds what noise would have: its channel's mean, and the usual power.
    usual = rounded_shift(pipe.state.mean, twin.MEAN_FRACTION)[:RAW_BITS]
    pipe.join(coarse=Mux(pipe.missing, 0, pipe.coarse), counted=Mux(pipe.missing, usual, pipe.raw))
    pipe.multiply("square", pipe.coarse, pipe.coarse, twin.POWER_SHIFT)
    old, new = pipe.state, Signal(pipe.state.shape(), reset_less=True)
    power = old.power + (pipe.square.as_unsigned() | Mux(pipe.missing, twin.MISSING_POWER, 0))
    m.d.sync += new.eq(old), new.last.eq(pipe.raw)
    with m.If(kept):
        m.d.sync += [
            new.varied.eq(old.varied | ~pipe.same & ~pipe.missing),
            new.total.eq(old.total + pipe.counted),
            new.drift.eq(old.drift + pipe.coarse),
            new.power.eq(Mux(power[len(old.power) :].any(), -1, power)),
        ]
    pipe.step()
    return new


def end_epoch(m: Module, pipe: Pipeline, control: UpdateControl) -> Any:
    """Return the channel's state for the next epoch, from `state` and `barred` in `pipe`.

    `barred` means masked by the user. This also extends `pipe` with the channel's contributions to
    `EpochTotals`: `gain_vote`, `was_outlier` and `is_suspect` (it has an RFI score).
    All three are 0 unless the channel was active.
    """
    old = pipe.state
    is_tolerant = control.is_following & old.active
    pipe.step(
        high_power=old.power > twin.MAX_POWER,
        low_power=old.power < twin.MIN_POWER,
        rose=Mux(is_tolerant, old.drift > 2 * twin.MAX_DRIFT, old.drift > twin.MAX_DRIFT),
        fell=Mux(is_tolerant, old.drift < -2 * twin.MAX_DRIFT, old.drift < -twin.MAX_DRIFT),
        error=old.total.shift_left(twin.MEAN_FRACTION - _EPOCH_BITS) - old.mean,
        excess=old.power - twin.NOISE_POWER,
    )
    old, bad_power, drifted = pipe.state, pipe.high_power | pipe.low_power, pipe.rose | pipe.fell
    excess = Mux(pipe.high_power, twin.MAX_POWER - twin.NOISE_POWER, pipe.excess)
    pipe.step(
        jumps=bad_power | control.resets_means,
        outlier=old.varied & (bad_power | drifted),
        reacquires=old.masked & (pipe.low_power | (old.outlier_epochs == twin.MAX_PULSE_EPOCHS)),
        fast_mean=rounded_shift(pipe.error, twin.FAST_SHIFT),
        slow_mean=rounded_shift(pipe.error, twin.SLOW_SHIFT),
        fast_level=rounded_shift(pipe.excess, twin.FAST_SHIFT),
        slow_level=rounded_shift(pipe.excess, twin.SLOW_SHIFT),
        stepped_level=old.level + control.gain_step,
        gain_vote=Mux(old.active & old.varied & ~drifted, excess, 0),
    )
    old, jump = pipe.state, Mux(pipe.high_power, twin.LEVEL_JUMP, -twin.LEVEL_JUMP)
    holds = ~old.varied | pipe.outlier & ~pipe.reacquires
    outlier_epochs = old.outlier_epochs + (old.outlier_epochs != twin.MAX_PULSE_EPOCHS)
    pipe.step(
        holds_mean=holds & ~control.resets_means,
        holds_level=holds | control.resets_means,
        mean=Mux(pipe.jumps, pipe.error, Mux(old.masked, pipe.fast_mean, pipe.slow_mean)),
        level=Mux(pipe.jumps, jump, Mux(old.masked, pipe.fast_level, pipe.slow_level)),
        score=old.score + Mux(pipe.outlier, control.outlier_score, -1),
        outlier_epochs=Mux(
            pipe.outlier | ~old.varied, outlier_epochs[: len(old.outlier_epochs)], 0
        ),
        was_outlier=old.active & pipe.outlier,
    )
    if slowness := len(old.fraction):
        slowdown = Mux(pipe.state.masked | control.resets_means, 0, control.slowdown)
        pipe.step(mean=pipe.mean.shift_left(slowness), slowdown=slowdown)
        pipe.shift_right("mean", pipe.slowdown)
    pipe.step(
        mean=Cat(pipe.state.fraction, pipe.state.mean) + Mux(pipe.holds_mean, 0, pipe.mean),
        level=pipe.stepped_level + Mux(pipe.holds_level, 0, pipe.level),
        score=Mux(control.acquiring, twin.ACQUIRING_SCORE, clamped(pipe.score, len(old.score))),
    )
    pipe.step(bad=pipe.score >= twin.MASK_SCORE, cleared=pipe.score == 0)
    is_dead = ~pipe.state.varied & (pipe.outlier_epochs == twin.MAX_PULSE_EPOCHS)
    masked = is_dead | pipe.bad | pipe.state.masked & ~pipe.cleared
    new = Signal(old.shape(), reset_less=True)
    m.d.sync += [
        new.eq(0),
        Cat(new.fraction, new.mean).eq(pipe.mean),
        new.level.eq(clamped(pipe.level, twin.LEVEL_BITS)),
        new.score.eq(pipe.score),
        new.outlier_epochs.eq(pipe.outlier_epochs),
        new.masked.eq(masked),
        new.active.eq(~masked & ~pipe.barred),
        new.last.eq(pipe.state.last),
    ]
    pipe.step(is_suspect=pipe.state.active & ~pipe.cleared)
    return new
