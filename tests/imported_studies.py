"""Small studies of another tool's betas, in any format, listed in a table."""

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel import cifti2, gifti

from tests.studies import Study

CONDITIONS = ("face", "house", "tool")
N_RUNS = 3
N_MAPS = N_RUNS * len(CONDITIONS)


def listed_study(folder, save, n_places, n_participants=1):
    """``save(stem, values)`` writes maps (maps, places), and returns the files that hold them."""
    root, rows, rng = folder / "study", [], np.random.default_rng(0)
    (root / "glm").mkdir(parents=True)
    for number in range(1, n_participants + 1):
        code = np.tile(rng.normal(size=(len(CONDITIONS), n_places)), (N_RUNS, 1))
        values = (code + rng.normal(3, 1, code.shape)).astype(np.float32)
        rows += [
            (f"sub-{number:02}", 1 + volume // 3, CONDITIONS[volume % 3], path, volume)
            for path in save(root / "glm" / f"s{number}", values)
            for volume in range(N_MAPS)
        ]
        np.save(root / f"values{number}.npy", values)
    columns = ["participant_id", "run", "condition", "path", "volume"]
    pd.DataFrame(rows, columns=columns).to_csv(root / "betas.tsv", sep="\t", index=False)
    (root / "dataset_description.json").write_text('{"Name": "s", "BIDSVersion": "1.10.0"}')
    return Study(root)


def imported(study, *flags, space=None, **options):
    spaces = ["--space", space] if space else []
    return study.fit("--betas-table", study.root / "betas.tsv", *spaces, *flags, **options)


def saved(image, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(image, path)
    return path


def as_volumes(shape, affine):
    def save(stem, values):
        volumes = values.T.reshape(*shape, -1, order="F")
        return [saved(nib.Nifti1Image(volumes, affine), stem.with_suffix(".nii"))]

    return save


def gifti_of(rows):
    return gifti.GiftiImage(darrays=[gifti.GiftiDataArray(row) for row in rows])


def as_gifti(stem, values):
    sides = zip("LR", np.split(values, 2, axis=1), strict=True)
    return [saved(gifti_of(part), stem / f"hemi-{hemi}_betas.func.gii") for hemi, part in sides]


def mgh_of(rows):
    return nib.MGHImage(rows.T[:, None, None], np.eye(4))


def as_mgh(stem, values):
    sides = zip(("lh", "rh"), np.split(values, 2, axis=1), strict=True)
    return [saved(mgh_of(part), stem / f"{hemi}.betas.mgh") for hemi, part in sides]


def as_cifti(axis):
    def save(stem, values):
        maps = cifti2.ScalarAxis([f"map{number}" for number in range(len(values))])
        return [saved(cifti2.Cifti2Image(values, (maps, axis)), stem.with_suffix(".dscalar.nii"))]

    return save


def positions_of(participant, roi):
    return participant.positions()[participant.roi_features(roi)]


def labels_of(participant, label_of):
    """An image of each ROI's label, which ``label_of`` gives for its name."""
    labels = np.zeros(participant.geometry.size)
    for name in participant.rois:
        labels[positions_of(participant, name)] = label_of(name)
    return labels
