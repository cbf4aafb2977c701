"""Matrices of measurements, and their sample sheets."""
