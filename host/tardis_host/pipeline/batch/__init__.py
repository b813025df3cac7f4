"""Searching many recordings in parallel, continuing past bad files and skipping finished ones."""
