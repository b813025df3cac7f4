"""Which of the conditioner's branches an input takes, so that a test can show that it takes all."""

import numpy as np

from tardis_model.conditioning import conditioner as twin

BRANCHES = {
    *("repeated", "repeated after zeros", "repeated after clipping"),
    *("clipped", "swept", "broad after swept", "step up", "step down", "sunk"),
    *("missing", "missing while masked", "gain up", "gain down", "resets means"),
    *("strict", "lenient", "lenient and upset", "lenient from suspects", "unmasked"),
    *("masked and held", "masked and chasing", "masked and quiet"),
}


class Watched(twin.Conditioner):
    """The twin, with the names of the branches that it has `taken`."""

    def __init__(self, settings):
        super().__init__(settings)
        self.taken, self._was = set(), None

    def _note(self, **branches):
        self.taken |= {name.replace("_", " ") for name, is_so in branches.items() if np.any(is_so)}

    def process(self, raw):
        return np.concatenate([self._spectrum(one[None]) for one in raw])

    def _spectrum(self, raw):
        dropped, clipped = self.dropped_spectra, self.clipped_spectra
        out = super().process(raw)
        if self.dropped_spectra > dropped and raw.any():
            self._note(
                repeated=True,
                repeated_after_zeros=self._was == "zeros",
                repeated_after_clipping=self._was == "clipped",
            )
        self._was = "clipped" if self.clipped_spectra > clipped else None if raw.any() else "zeros"
        return out

    def _condition(self, raw, changed, after_gap):
        missing = self.missing_samples
        out = super()._condition(raw, changed, after_gap)
        self._note(
            missing=self.missing_samples > missing, missing_while_masked=(raw == 0) & self._masked
        )
        return out

    def _classify(self, signal, means, weight, after_gap):
        was_swept, lit = self._is_swept, signal[0, self.active]
        clipped, subtracted = super()._classify(signal, means, weight, after_gap)
        self._note(
            clipped=clipped,
            swept=self._is_swept,
            broad_after_swept=was_swept and self._is_swept and lit.min() > lit.mean() / 2,
            sunk=signal < twin.DROPOUT,
        )
        return clipped, subtracted

    def _step(self, error):
        self._note(step_up=error > 0, step_down=error < 0)
        super()._step(error)

    def _end_epoch(self):
        quiet, masked, active = self._power < twin.MIN_POWER, self._masked, self.active
        odd = (
            quiet
            | (self._power > twin.MAX_POWER)
            | (np.abs(self._drift) > twin.MAX_DRIFT << self._is_following * active)
        )
        odd, is_long = odd & self._varied, self._outlier_epochs == twin.MAX_PULSE_EPOCHS
        upset, age = self._upsets == twin.MAX_UPSETS, self._age
        if age >= twin.ACQUIRING_EPOCHS:
            self._note(
                resets_means=upset,
                strict=odd & (self._lenient == 0),
                lenient=odd & (self._lenient > 0) & (self._upsets == 0),
                lenient_and_upset=odd & (self._lenient > 0) & (self._upsets > 0),
            )
            if not upset:
                self._note(
                    masked_and_held=masked & odd & ~quiet & ~is_long,
                    masked_and_chasing=masked & odd & ~quiet & is_long,
                    masked_and_quiet=masked & odd & quiet & ~is_long,
                )
        super()._end_epoch()
        self._note(
            gain_up=self._gain_step > 0,
            gain_down=self._gain_step < 0,
            lenient_from_suspects=2 * active.sum() > len(active)
            and self._lenient == twin.LENIENT_EPOCHS,
            unmasked=masked & ~self._masked & active.any(),
            grows_young=self._age < age,
        )
