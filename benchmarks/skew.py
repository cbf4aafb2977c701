"""How often a test of one group's mean errs on skewed noise: `python -m benchmarks.skew`.

Sign flips assume noise that is symmetric about 0. Subjects' maps are centred and drawn with
replacement, so that their mean is 0 and they keep the skew that they have.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks._noise import claims_any, noise, planned, tally

SUBJECTS, STUDIES = 20, 300


def study(with_faint_places: bool, rng: np.random.Generator) -> tuple[Any, bool]:
    X = noise("emotion", with_faint_places)
    centred = X.data - X.data.mean(axis=0)
    drawn = replace(X, data=centred[rng.integers(len(centred), size=SUBJECTS)])
    return claims_any(planned(drawn, pd.DataFrame(index=range(SUBJECTS))))


if __name__ == "__main__":
    for with_faint_places in (True, False):
        found = tally(partial(study, with_faint_places), with_faint_places, STUDIES)
        print("with" if with_faint_places else "without", "faint voxels:", found)
