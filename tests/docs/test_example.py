"""The worked example runs as it is printed, and its paragraph has the numbers that it gives."""

import nibabel as nib
import numpy as np
from scipy.io import savemat

from tests.docs.pages import blocks, text

PAGE = "docs/example.md"
FINGERS = ("thumb", "index", "middle", "ring", "little")


def write_public_file(dataset, path):
    """The file from which the dataset was converted, with the three cell arrays that are read."""
    folders = sorted(dataset.glob("sub-*/func"))
    cells = {name: np.empty((1, len(folders)), object) for name in ("Y", "condVec", "partVec")}
    for person, folder in enumerate(folders):

        def voxels(pattern, folder=folder):
            return [nib.load(file).get_fdata().ravel("F") for file in sorted(folder.glob(pattern))]

        (mask,) = voxels("*_mask.nii.gz")
        betas = np.array([voxels(f"*_contrast-{finger}_*.nii.gz") for finger in FINGERS])
        fingers, runs = np.indices(betas.shape[:2]).reshape(2, -1, 1) + 1.0
        cells["Y"][0, person] = np.concatenate(betas)[:, mask > 0]
        cells["condVec"][0, person], cells["partVec"][0, person] = fingers, runs
    path.parent.mkdir(parents=True)
    savemat(path, cells)


def test_the_paragraph_of_results_is_what_the_code_gives(shared, tmp_path, monkeypatch):
    public = tmp_path / "pcm_toolbox/recipe_finger/data_recipe_finger7T.mat"
    write_public_file(shared / "data/ejaz-fingers", public)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    names = {}
    exec("".join(blocks(PAGE, "python")), names)
    assert (tmp_path / "fingers/group.html").is_file()

    tables = names["geometry"].tables
    decoded, roi = names["decoding"].tables["rois"].iloc[0], tables["rois"].iloc[0]
    models, shares = tables["models"].set_index("model"), tables["eigenvalues"]["share"]
    pairs, ceilings = tables["pairs"]["p_fwe"], tables["modelceilings"]["p_fwe"]
    paragraph = " ".join(line[2:] for line in text(PAGE).splitlines() if line.startswith(">"))
    expected = [
        f"accuracy of {decoded.accuracy:.1%} (chance 20%; p = {decoded.p_fwe:.3f})",
        f"in {decoded.n_significant} of {decoded.n_participants} participants",
        f"prevalence at {decoded.prevalence_lower:.0%}",
        f"mean RV {roi.mean_rv:.2f}, against {roi.rv_null_mean:.2f}",
        f"relabelled fingers; p = {roi.p_fwe:.4f})",
        f"all {len(pairs)} pairs of fingers differed (corrected p = {pairs.max():.3f})",
        f"first dimension ({shares[0]:.0%})",
        f"second ({shares[1]:.0%})",
        f"hand (Spearman's ρ = {models.correlation['position']:.2f})",
        f"fingers (ρ = {models.correlation['digit']:.2f})",
        f"distances (corrected p = {models.p_fwe.max():.3f})",
        f"between them (ρₐ, p = {tables['modelpairs'].p_fwe.item():.2f})",
        f"({roi.ceiling_lower:.2f} to {roi.ceiling_upper:.2f}; corrected p = {ceilings.max():.3f})",
    ]
    assert [words for words in expected if words not in paragraph] == []
    scores = tables["scores"].set_index("condition")
    assert scores["dim1"].idxmax() == "thumb"
    assert scores["dim2"][list(FINGERS[1:])].is_monotonic_decreasing
