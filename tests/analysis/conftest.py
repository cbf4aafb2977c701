import re

import pytest


@pytest.fixture
def analyze(reference, run):
    """`M H G` stands for a matrix, its sheet and the group. Names may hold wildcards."""

    def analyze(folder, arguments, *more, **options):
        words = re.sub(
            r"^(\S+) ([^-\s]\S*) (\w+)", r"\1 --samples \2 --group \3", arguments
        ).split()
        found = (sorted((reference / "cases" / folder).glob(word)) or [word] for word in words)
        return run("analyze", *(each for own in found for each in own), *more, "-o out", **options)

    return analyze
