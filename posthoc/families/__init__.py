"""Reference families. Use through `posthoc`."""
