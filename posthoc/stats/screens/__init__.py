"""Each statistic under the draws of its null: p-values binned quickly, or computed exactly."""
