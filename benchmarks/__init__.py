"""Measurements, run by hand. See docs/speed.md and docs/validity.md."""
