"""The science and the golden model: pulse, selection, trials, tables and schedule."""
