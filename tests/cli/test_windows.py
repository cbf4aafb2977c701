"""What Windows does otherwise, simulated: its code page, and shells that expand no pattern."""

import os
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd


def test_a_greek_letter_survives_redirection(tmp_path):
    table = pd.DataFrame({"gene": ["TNFα", "IL6"], "pvalue": [1e-9, 0.7]})
    table.to_csv(tmp_path / "α.csv", index=False)
    done = subprocess.run(
        [sys.executable, "-m", "posthoc", "adjust", tmp_path / "α.csv", "--method", "holm"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert "TNFα" in done.stdout.decode() and "α.csv" in done.stderr.decode()


def test_a_pattern_is_expanded_unless_a_file_has_that_name(run, quick):
    for k, values in enumerate(np.random.default_rng(0).normal(size=(9, 5, 5, 5))):
        nibabel.Nifti1Image(values, np.eye(4)).to_filename(f"sub-{k}.nii")
    assert "Input: 9 samples" in run("analyze sub-*.nii -o out").stderr
    run("analyze other-*.nii -o out", fails="other-*.nii: there is no such file")
    Path("p[1].csv").write_text("gene,pvalue\na,1e-9\nb,0.9\n")
    Path("p1.csv").write_text("gene,pvalue\na,0.5\nb,0.9\n")
    assert "at least 1" in run("analyze p[1].csv -o out").stdout
