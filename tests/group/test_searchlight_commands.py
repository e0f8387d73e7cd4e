"""The searchlight on studies on disk: fMRIPrep's transforms and meshes, and their absence."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
from nibabel import cifti2, gifti
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import bids_mva as mva
from tests.commands import summary, table
from tests.inputs.warps import write_composite
from tests.searchlight_studies import TEMPLATE, sheet
from tests.studies import Study, save_image

N_RUNS, CONDITIONS = 4, ("face", "house", "tool")
SHAPE = (16, 16, 16)
AFFINE = nib.affines.from_matvec(3 * np.eye(3), [-22.5] * 3)
PATCH = np.array([4.5, -4.5, 1.5])
LPS = np.array([-1, -1, 1])
FLAGS = ("--methods", "searchlight", "--searchlight-radius", 4.5)


def patterns(rng, in_patch):
    """(runs × conditions, places)."""
    code = 1.5 * rng.normal(size=(len(CONDITIONS), len(in_patch))) * in_patch
    return (np.tile(code, (N_RUNS, 1)) + rng.normal(2, 1, (3 * N_RUNS, len(in_patch)))).astype("f4")


def fitted(root, files, space):
    """``files`` holds each participant's betas, as 4-D files of another tool."""
    rows = [
        (name, 1 + volume // 3, CONDITIONS[volume % 3], path, volume)
        for name, paths in files.items()
        for path in paths
        for volume in range(3 * N_RUNS)
    ]
    columns = ["participant_id", "run", "condition", "path", "volume"]
    pd.DataFrame(rows, columns=columns).to_csv(root / "betas.tsv", sep="\t", index=False)
    (root / "dataset_description.json").write_text('{"Name": "s", "BIDSVersion": "1.10.0"}')
    study = Study(root)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bids_mva.api.levels.write_participant_pages", lambda *_, **__: [])
        study.fit("--betas-table", root / "betas.tsv", "--space", space, subjects=())
    return study


def anat(root, name):
    (folder := root / "derivatives" / "fmriprep" / name / "anat").mkdir(parents=True, exist_ok=True)
    return folder


def transform_of(root, name):
    return anat(root, name) / f"{name}_from-T1w_to-{TEMPLATE}_mode-image_xfm.h5"


@pytest.fixture(scope="module")
def warped(tmp_path_factory):
    """One patch of the template lies on another side of each brain's centre."""
    root, files = tmp_path_factory.mktemp("warped") / "study", {}
    points = nib.affines.apply_affine(AFFINE, np.argwhere(np.ones(SHAPE)))
    for number, shift in enumerate(9.0 * np.vstack([np.eye(3), -np.eye(3)])):
        name = f"sub-0{number + 1}"
        moved = sitk.AffineTransform(np.eye(3).ravel(), shift - 3.5)
        whole = sitk.CompositeTransform([moved, write_composite(transform_of(root, name), number)])
        whole.FlattenTransform()
        sitk.WriteTransform(whole, str(transform_of(root, name)))
        centre = LPS * whole.TransformPoint((LPS * PATCH).tolist())
        values = patterns(np.random.default_rng(number), cdist(points, [centre])[:, 0] < 5)
        files[name] = [root / "glm" / f"{number}.nii"]
        save_image(files[name][0], values.T.reshape(*SHAPE, -1), AFFINE)
        mask = anat(root, name) / f"{name}_space-{TEMPLATE}_desc-brain_mask.nii.gz"
        save_image(mask, np.ones((32, 32, 32)), AFFINE @ np.diag([0.5, 0.5, 0.5, 1]))
    study = fitted(root, files, "T1w")
    study.group(*FLAGS)
    return study


@pytest.fixture
def copied(warped, tmp_path, without_pages):
    shutil.copytree(warped.root.parent, tmp_path, dirs_exist_ok=True)
    return Study(tmp_path / "study")


def test_a_patch_at_another_place_in_each_brain_is_found_at_its_place_in_the_template(warped):
    result = mva.load_results(warped.output)["searchlight"]
    peaks = []
    for name in result.summary["Participants"]:
        values = result.image(name, "crossnobis").get_fdata()
        peaks.append(nib.affines.apply_affine(AFFINE, np.unravel_index(values.argmax(), SHAPE)))
    assert np.median(cdist(peaks, peaks)) > 10
    clusters = result.image(None, "seg-searchlightCrossnobis")
    points = nib.affines.apply_affine(clusters.affine, np.argwhere(clusters.get_fdata()))
    assert np.linalg.norm(points.mean(axis=0) - PATCH) < 2 and cdist(points, [PATCH]).max() < 12
    assert result.findings["p_fwe"][0] == 1 / 64 and result.summary["GroupSpace"] == TEMPLATE


def test_finished_maps_are_carried_as_itk_carries_them(warped):
    (mean,) = warped.output.glob(f"group/*from-T1w_space-{TEMPLATE}_*Crossnobis_stat-mean_*.gz")
    grid, carried = sitk.ReadImage(str(mean)), []
    for path in sorted(
        warped.output.rglob("*_space-T1w_contrast-searchlight_stat-crossnobis_*.gz")
    ):
        transform = sitk.ReadTransform(str(transform_of(warped.root, path.name[:6])))
        moved = sitk.Resample(sitk.ReadImage(str(path)), grid, transform, sitk.sitkLinear, np.nan)
        carried.append(sitk.GetArrayFromImage(moved))
    ours, expected = sitk.GetArrayFromImage(grid), np.mean(carried, axis=0)
    counts = sitk.GetArrayFromImage(sitk.ReadImage(str(mean).replace("stat-mean", "stat-count")))
    assert set(np.unique(counts)) == {0, 4, 5, 6}
    ours[counts < 6] = 0
    assert len(carried) == 6 and np.count_nonzero(ours) > 500
    assert_allclose(ours[ours != 0], expected[ours != 0], atol=1e-4)
    assert np.count_nonzero(ours) > 0.95 * np.isfinite(expected).sum()


def test_the_page_and_python_show_it(warped):
    page = (warped.output / "group.html").read_text()
    assert "Crossnobis distance: above chance in 1 cluster" in page and "Clusters" in page
    assert f"Only the finished maps were carried to {TEMPLATE}" in page
    assert list(warped.output.glob("group/figures/*desc-searchlight_crossnobis.svg"))
    result = mva.analyze(mva.load_study(warped.output), "searchlight", radius=4.5, nprocs=1)
    saved = mva.load_results(warped.output)["searchlight"]
    assert result.maps == saved.maps and result.methods_text == saved.methods_text
    assert_allclose(*(own.values(None, "searchlightCrossnobis_t") for own in (result, saved)))


def test_it_runs_only_when_it_is_named(warped, capsys):
    warped.group("--dry-run")
    assert "methods: bada" in (plan := capsys.readouterr().out) and "searchlight" not in plan


def test_without_the_input_there_are_the_participants_maps_and_the_reason(copied, capsys):
    shutil.rmtree(copied.root)
    copied.root.mkdir()
    copied.group(*FLAGS)
    assert "Not tested" in (printed := capsys.readouterr().out) and "Mount it" in printed
    assert len(list(copied.output.glob("sub-*/*/*searchlight_stat-accuracy_statmap.nii.gz"))) == 6
    assert not list(copied.output.glob("group/*.nii.gz"))
    result = mva.load_results(copied.output)["searchlight"]
    assert "sign flip" not in result.methods_text and "crossnobis" not in result.figures


def test_without_an_image_of_the_template_the_reverse_transform_gives_its_grid(copied):
    for mask in copied.root.rglob("*_mask.nii.gz"):
        mask.unlink()
    flags = (*FLAGS, "--participant-label", "01", "02")
    copied.group(*flags)
    assert "Nothing gives the grid" in summary(copied.output, "searchlight")["NoGroupMap"]
    reverse = anat(copied.root, "sub-01") / f"sub-01_from-{TEMPLATE}_to-T1w_mode-image_xfm.h5"
    forward = sitk.CompositeTransform(sitk.ReadTransform(str(transform_of(copied.root, "sub-01"))))
    affines = sitk.CompositeTransform([forward.GetNthTransform(n) for n in range(2)])
    sitk.WriteTransform(affines.GetInverse(), str(reverse))
    copied.group(*flags)
    mean = mva.load_results(copied.output)["searchlight"].image(None, "searchlightCrossnobis_mean")
    peak = np.unravel_index(mean.get_fdata().argmax(), mean.shape)
    assert np.linalg.norm(nib.affines.apply_affine(mean.affine, peak) - PATCH) < 4.5


def test_fsaverage_takes_freesurfers_mesh_midway_between_white_and_pial(tmp_path, without_pages):
    root, (points, triangles) = tmp_path / "study", sheet(6)
    (surfaces := root / "derivatives" / "freesurfer" / "fsaverage5" / "surf").mkdir(parents=True)
    values, files = patterns(np.random.default_rng(0), points[:, 0] < 6), []
    for hemi in "LR":
        for name, size in {"white": 0.5, "pial": 1.5}.items():
            path = surfaces / f"{hemi.lower()}h.{name}"
            nib.freesurfer.write_geometry(path, size * points, triangles)
        files.append(root / f"hemi-{hemi}_betas.func.gii")
        nib.save(gifti.GiftiImage(darrays=[*map(gifti.GiftiDataArray, values)]), files[-1])
    study = mva.load_study(fitted(root, {"sub-01": files}, "fsaverage5").output)
    result = mva.analyze(study, "searchlight", radius=4.5, noise_scaling="none", nprocs=1)
    expected = disc_distances(values, points, 4.5)
    assert_allclose(result.values("01", "hemi-R_crossnobis"), expected, atol=1e-5)


def test_a_missing_or_damaged_transform_costs_only_that_participants_place_in_the_group(copied):
    transform_of(copied.root, "sub-01").unlink()
    transform_of(copied.root, "sub-02").write_bytes(b"cut short")
    copied.group(*FLAGS, "--participant-label", "01", "02", "03", "04")
    saved = summary(copied.output, "searchlight")
    assert (len(saved["Participants"]), saved["GroupParticipants"]) == (4, ["sub-03", "sub-04"])
    assert table(copied.output, "searchlight", "excluded")["of"].tolist() == ["group"] * 2
    for part in ("No from-T1w_to-<template> transform", "Copy it again"):
        assert part in " ".join(saved["Warnings"])


def save_mesh(path, points, triangles):
    arrays = {"pointset": points.astype("f4"), "triangle": triangles.astype("i4")}
    darrays = [gifti.GiftiDataArray(values, intent) for intent, values in arrays.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(gifti.GiftiImage(darrays=darrays), path)


def disc_distances(values, points, radius):
    """Of unscaled patterns, on a flat mesh."""
    runs = values.astype(float).reshape(N_RUNS, 3, -1)
    steps = runs - np.roll(runs, 1, axis=1)
    each = (steps.sum(axis=0) ** 2 - (steps**2).sum(axis=0)).mean(axis=0) / (N_RUNS * (N_RUNS - 1))
    inside = cdist(points, points) <= radius
    return inside @ each / inside.sum(axis=1)


def test_native_surfaces_use_each_ones_mesh_and_have_no_group_map(tmp_path, without_pages, capsys):
    root, files, expected = tmp_path / "study", {}, {}
    for number, name in enumerate(("sub-01", "sub-02")):
        files[name] = [root / f"{number}_hemi-{hemi}_betas.func.gii" for hemi in "LR"]
        for side, (hemi, path) in enumerate(zip("LR", files[name], strict=True)):
            points, triangles = sheet(6 + number + side, 2 + number)
            save_mesh(
                anat(root, name) / f"{name}_hemi-{hemi}_midthickness.surf.gii", points, triangles
            )
            values = patterns(np.random.default_rng([number, side]), points[:, 0] < 6)
            nib.save(gifti.GiftiImage(darrays=[*map(gifti.GiftiDataArray, values)]), path)
            expected[name, hemi] = disc_distances(values, points, 4.5)
    study = fitted(root, files, "fsnative")
    study.group(*FLAGS, "--noise-scaling", "none")
    result = mva.load_results(study.output)["searchlight"]
    for (name, hemi), values in expected.items():
        assert_allclose(result.values(name, f"hemi-{hemi}_crossnobis"), values, atol=1e-5)
    assert "Surfaces in fsnative share no vertices" in result.summary["NoGroupMap"]

    mesh = anat(root, "sub-02") / "sub-02_hemi-R_midthickness.surf.gii"
    save_mesh(mesh, *sheet(3))
    study.group(*FLAGS)
    assert list(summary(study.output, "searchlight")["Excluded"]) == ["sub-02"]
    shutil.rmtree(root / "derivatives")
    study.group(*FLAGS, expect=66)
    assert "A searchlight on a surface needs its mesh" in capsys.readouterr().err


def test_cifti_has_discs_on_the_cortex_and_spheres_within_each_structure(tmp_path):
    root, files, (points, triangles) = tmp_path / "study", {}, sheet(9)
    kept, block = np.arange(9, 81), np.zeros((6, 3, 3), bool)
    block[:3] = True
    axis = cifti2.BrainModelAxis.from_surface(kept, 81, "CortexLeft")
    for structure, mask in {"ThalamusLeft": block, "ThalamusRight": ~block}.items():
        axis += cifti2.BrainModelAxis.from_mask(mask, structure, np.diag([2, 2, 2, 1]))
    in_patch = np.concatenate([points[kept, 0] < 8, np.repeat([True, False], 27)])
    template = root / "derivatives" / "templates" / "tpl-fsLR"
    save_mesh(template / "tpl-fsLR_den-32k_hemi-L_midthickness.surf.gii", points, triangles)
    for number in range(6):
        name, values = f"sub-0{number + 1}", patterns(np.random.default_rng(number), in_patch)
        files[name] = [root / f"{number}.dscalar.nii"]
        image = cifti2.Cifti2Image(values, (cifti2.ScalarAxis([*"abcdefghijkl"]), axis))
        nib.save(image, files[name][0])
        if number < 5:
            mesh = f"{name}_hemi-L_space-fsLR_den-32k_midthickness.surf.gii"
            save_mesh(anat(root, name) / mesh, points, triangles)
            save_mesh(
                anat(root, name) / f"{name}_hemi-L_midthickness.surf.gii", 9 * points, triangles
            )
    study = fitted(root, files, "fsLR")
    study.group(*FLAGS, "--noise-scaling", "none")
    result = mva.load_results(study.output)["searchlight"]
    places = (points[kept], 2 * np.argwhere(block), 2 * np.argwhere(~block))
    for name in ("sub-01", "sub-06"):
        parts = np.hsplit(nib.load(files[name][0]).get_fdata(), [72, 99])
        expected = [disc_distances(*own, 4.5) for own in zip(parts, places, strict=True)]
        assert_allclose(result.values(name, "crossnobis"), np.concatenate(expected), atol=1e-5)
    clusters = result.tables["clusters"].query("measure == 'crossnobis'").set_index("structure")
    assert set(clusters.index) == {"cortex_left", "thalamus_left"}
    peak = clusters.loc["cortex_left"]
    assert_allclose(peak[["x", "y", "z"]].astype(float), points[int(peak["vertex"])], atol=1e-4)
    assert "'sub-06' have no mesh of their own" in result.warnings[0]
    assert "geodesic disc" in (study.output / "group.html").read_text()
