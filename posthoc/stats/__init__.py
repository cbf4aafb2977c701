"""Statistical tests and their null resampling. Use through `posthoc`."""
