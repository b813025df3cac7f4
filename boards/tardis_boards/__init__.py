"""Targets and the flow that synthesises, places and routes for them."""
