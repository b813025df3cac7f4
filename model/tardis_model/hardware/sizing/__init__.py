"""Predict a core's resources and speed on a chip, and choose the core for a survey."""
