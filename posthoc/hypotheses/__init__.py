"""What is tested: labels, p-values and their caveats, geometry and sets. Use through `posthoc`."""
