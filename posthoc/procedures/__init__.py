"""FWER and FDR procedures, and simultaneous intervals. Use through `posthoc`."""
