"""The third stage, the detector: a boxcar search of the dedispersed sums for events."""
