"""Recordings in every form, behind one interface."""

from tardis_host.recordings.array import ArrayRecording
from tardis_host.recordings.base import Recording, Samples
from tardis_host.recordings.opening import Reading, open_recording

__all__ = ["ArrayRecording", "Reading", "Recording", "Samples", "open_recording"]
