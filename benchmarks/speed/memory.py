"""The peak memory of `posthoc analyze` on large studies, beyond that of its imports."""

import tempfile
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks._measure import data_folder, peak_mib

_IMPORTS = "import posthoc.plot, posthoc.report, nibabel; ph.analyze; ph.simes([0.5]).bound([0])"


def _row(what: str, call: str, values: int) -> None:
    own, matrix = peak_mib(call) - peak_mib(_IMPORTS), 4 * values / 2**20
    print(
        f"| {what}, peak memory beyond the imports / its float32 matrix | {own:,.0f} MiB "
        f"| {matrix:,.0f} MiB | {own / matrix:.2f} × | ≤ 2.5 |",
        flush=True,
    )


def large_studies() -> None:
    rng, mask = np.random.default_rng(0), nib.load(data_folder() / "auditory/mask.nii.gz")
    inside = mask.get_fdata() > 0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for k in range(500):
            values = np.zeros(inside.shape, np.float32)
            values[inside] = rng.standard_normal(inside.sum(), np.float32)
            nib.Nifti1Image(values, mask.affine).to_filename(folder / f"con{k:03}.nii")
        maps = f"sorted(__import__('glob').glob('{folder}/con*'))"
        call = f"ph.analyze({maps}, '{folder}/maps', n_permutations=1000)"
        _row("`analyze` on 500 subjects' maps", call, 500 * inside.sum())
    with tempfile.TemporaryDirectory() as name:
        folder, samples = Path(name), [f"s{k}" for k in range(500)]
        cells = np.array([f"{value:.3f}" for value in rng.normal(8, 1, 10_000)], object)
        with (folder / "x.tsv").open("w") as file:
            print("gene", *samples, sep="\t", file=file)
            for j in range(200_000):
                file.write(f"g{j}\t" + "\t".join(rng.choice(cells, 500)) + "\n")
        groups = (f"{sample}\t{'ab'[k % 2]}\n" for k, sample in enumerate(samples))
        (folder / "s.tsv").write_text("".join(["sample\tgroup\n", *groups]))
        design = f"samples='{folder}/s.tsv', group='group', n_permutations=1000"
        call = f"ph.analyze('{folder}/x.tsv', '{folder}/table', {design})"
        _row("`analyze` on a table of 200,000 × 500", call, 200_000 * 500)
