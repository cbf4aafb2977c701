"""Sets of hypotheses, and matching their members."""
