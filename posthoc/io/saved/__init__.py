"""The `.posthoc` file."""
