"""Error rates of the methods, and how often the checks speak."""
