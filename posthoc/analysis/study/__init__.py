"""From samples to a test: read them, resolve the design, transform, plan and test."""
