"""The third stage: the boxcar search. `tardis_model.detection` is its reference model (`twin`)."""
