"""From files and a design to a test or a family, as the commands do it. Use through `posthoc`."""
