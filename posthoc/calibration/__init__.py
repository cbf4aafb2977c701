"""From p-values or tests to reference families. Use through `posthoc`."""
