"""Reference families, and the sets and labels they are asked about. Use through `posthoc`."""
