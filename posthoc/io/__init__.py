"""Reading and writing tables, sets and saved families. Use through `posthoc`."""
