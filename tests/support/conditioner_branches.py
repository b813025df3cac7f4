"""Which of the conditioner's branches an input takes, so that a test can show that it takes all."""

import numpy as np

from tardis_model.conditioning import conditioner as twin

BRANCHES = {
    *("repeated", "repeated after zeros", "repeated after clipping"),
    *("clipped", "swept", "broad after swept", "lifted", "dark", "sunk"),
    *("gain up", "gain down", "gain held in a run", "relearns from a run", "relearns from upsets"),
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

    def _classify(self, signal, means, after_gap):
        was_swept, run, lit = self._is_swept, self._run, signal[0, self.active]
        clipped, shared = super()._classify(signal, means, after_gap)
        self._note(
            clipped=clipped,
            swept=self._is_swept,
            broad_after_swept=was_swept and self._is_swept and lit.min() > lit.mean() / 2,
            lifted=shared & (means > 0),
            dark=shared & (means < 0) & (run == 0),
            sunk=signal < twin.DROPOUT,
        )
        return clipped, shared

    def _end_epoch(self):
        quiet, masked, active = self._power < twin.MIN_POWER, self._masked, self.active
        odd = quiet | (self._power > twin.MAX_POWER) | (np.abs(self._drift) > twin.MAX_DRIFT)
        odd, is_long = odd & self._varied, self._outlier_epochs == twin.MAX_PULSE_EPOCHS
        moved = self._run >= self._settings.clip_spectra + twin.EPOCH_SPECTRA
        upset, age = self._upsets == twin.MAX_UPSETS, self._age
        if age >= twin.ACQUIRING_EPOCHS:
            self._note(
                relearns_from_a_run=moved and not upset,
                relearns_from_upsets=upset and not moved,
                strict=odd & (self._lenient == 0),
                lenient=odd & (self._lenient > 0) & (self._upsets == 0),
                lenient_and_upset=odd & (self._lenient > 0) & (self._upsets > 0),
            )
            if not moved and not upset:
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

    def _follow_gain(self, voters, relearns):
        run, self._run = self._run, 0
        super()._follow_gain(voters, relearns)
        self._note(gain_held_in_a_run=run and self._gain_step)
        self._run = run
        super()._follow_gain(voters, relearns)
