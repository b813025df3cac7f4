"""Fitting each of the chain's candidates on the raw samples, with hindsight."""
