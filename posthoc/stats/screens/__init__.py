"""Each statistic under the draws of its null: a quick screen, and exact p-values."""
