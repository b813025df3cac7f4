"""Input files other than recordings: DM plans, channel masks and tables of sources."""
