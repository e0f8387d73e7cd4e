"""An atlas's template, scale and mesh are recognised and stated, or it is refused."""

import shutil

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from nibabel import cifti2
from numpy.testing import assert_array_equal

from tests.imported_studies import (
    as_cifti,
    as_gifti,
    as_volumes,
    gifti_of,
    imported,
    labels_of,
    listed_study,
    positions_of,
    saved,
)
from tests.inputs.warps import oblique, resampled, write_atlas, write_composite
from tests.studies import edit_image, save_image

FSL, MNI = "MNI152NLin6Asym", "MNI152NLin2009cAsym"
BRIDGE = f"tpl-{MNI}/tpl-{MNI}_from-{FSL}_mode-image_xfm.h5"
SHAPE = (20, 22, 18)
AFFINE = oblique(SHAPE, 2.2, (0.1, -0.2, 0.1))


@pytest.fixture(autouse=True)
def templateflow(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def block(tmp_path, without_pages):
    return listed_study(tmp_path, as_volumes(SHAPE, AFFINE), np.prod(SHAPE))


def transform(study, source, destination, seed):
    name = f"sub-01/anat/sub-01_from-{source}_to-{destination}_mode-image_xfm.h5"
    return write_composite(study.fmriprep / name, seed)


def agreement(study, participant, atlas, *transforms):
    """With SimpleITK, which applies the last of ``transforms`` first."""
    reference = study.root / "reference.nii"
    save_image(reference, np.zeros(SHAPE), AFFINE)
    whole = sitk.CompositeTransform(list(transforms)) if transforms else sitk.Transform()
    return np.mean(labels_of(participant, int) == resampled(atlas, reference, whole))


@pytest.mark.parametrize("place", ["cache", "study/derivatives/templateflow", "beside"])
def test_an_atlas_in_fsls_template_is_carried_through_two_transforms(block, tmp_path, place):
    atlas = write_atlas(tmp_path / "beside" / f"tpl-{FSL}" / f"tpl-{FSL}_atlas-A_dseg.nii.gz")
    to_template = transform(block, MNI, "T1w", 1)
    between = write_composite(tmp_path / place / BRIDGE, 2)
    reverse = write_composite(
        tmp_path / place / f"tpl-{FSL}/tpl-{FSL}_from-{MNI}_mode-image_xfm.h5"
    )
    participant = imported(block, "--atlas", atlas, space="T1w")
    assert agreement(block, participant, atlas, between, to_template) >= 0.99
    for wrong in ([to_template], [to_template, between], [reverse, to_template]):
        assert agreement(block, participant, atlas, *wrong) < 0.9


def test_the_error_names_the_transform_that_would_mend_it(block, tmp_path, templateflow, capsys):
    atlas = write_atlas(tmp_path / "HarvardOxford-cort-maxprob-thr25-2mm.nii.gz")
    transform(block, MNI, "T1w", 1)
    (templateflow / BRIDGE).parent.mkdir(parents=True)
    (templateflow / BRIDGE).touch()
    imported(block, "--atlas", atlas, space="T1w", expect=65)
    assert f"templateflow.api.get('{MNI}', suffix='xfm')" in capsys.readouterr().err
    write_composite(templateflow / BRIDGE)
    assert len(imported(block, "--atlas", atlas, space="T1w").rois) == 12


@pytest.mark.parametrize("name", ["A_FSLMNI152_2mm.nii.gz", f"A_{FSL}_2mm.nii.gz"])
def test_a_template_in_a_plain_name_is_carried_or_named(block, tmp_path, templateflow, name):
    atlas = write_atlas(tmp_path / name)
    participant = imported(block, "--atlas", atlas, space=MNI)
    assert any(f"is in {FSL}" in text and f"data in {MNI}" in text for text in participant.warnings)
    assert agreement(block, participant, atlas) >= 0.99
    between = write_composite(templateflow / BRIDGE, 2)
    participant = imported(block, "--atlas", atlas, space=MNI)
    assert agreement(block, participant, atlas, between) >= 0.99
    assert not any("millimetres" in text for text in participant.warnings)


def test_assumptions_stand_in_the_plan_and_on_the_page(tmp_path, capsys):
    study = listed_study(tmp_path, as_volumes(SHAPE, AFFINE), np.prod(SHAPE))
    atlas = write_atlas(tmp_path / "<b>.nii.gz")
    names = "".join(f"{n}\tr{n}\n" for n in range(12))
    (tmp_path / "<b>.tsv").write_text(f"index\tname\n{names}")
    imported(study, "--atlas", atlas, "--dry-run", space=MNI)
    plan = capsys.readouterr().out
    imported(study, "--atlas", atlas, space=MNI)
    page = (study.output / "sub-01.html").read_text()
    for words in (
        f"taken to be in that of the data, {MNI}",
        "which counts from 0",
        "count from 0.",
    ):
        assert words in plan and words in page
    assert "&lt;b&gt;.tsv" in page


def test_the_participants_own_aseg_comes_before_the_templates(block, capsys):
    home = block.root / "derivatives/templateflow"
    theirs = write_atlas(home / f"tpl-{MNI}/tpl-{MNI}_res-02_seg-aseg_dseg.nii.gz")
    edit_image(theirs, lambda labels: labels + 100)
    ours = write_atlas(block.fmriprep / "sub-01/anat/sub-01_desc-aseg_dseg.nii.gz")
    imported(block, "--atlas", "aseg", space=MNI, expect=65)
    assert ours.name in (message := capsys.readouterr().err) and theirs.name in message
    to_anatomy = transform(block, "T1w", MNI, 3)
    assert agreement(block, imported(block, "--atlas", "aseg", space=MNI), ours, to_anatomy) >= 0.99
    assert "101" in imported(block, "--atlas", theirs, space=MNI).rois


def test_of_templateflows_cache_the_fetched_resolution_is_used(block, templateflow, capsys):
    files = [
        templateflow / f"tpl-{MNI}/tpl-{MNI}_res-0{n}_atlas-HOCPA_desc-th25_dseg.nii.gz"
        for n in (1, 2)
    ]
    files[0].parent.mkdir(parents=True)
    for file in files:
        file.touch()
    flags = ["--derivatives", templateflow, "--atlas", "HOCPA_th25"]
    imported(block, *flags, space=MNI, expect=65)
    assert "atlas='HOCPA', desc='th25', suffix='dseg'" in capsys.readouterr().err
    write_atlas(files[1])
    assert agreement(block, imported(block, *flags, space=MNI), files[1]) >= 0.99


def gradient(highest):
    """Falls from ``highest`` in the middle of the block."""
    distances = np.linalg.norm(np.moveaxis(np.indices(SHAPE), 0, -1) - 9.2, axis=-1)
    return highest * np.clip(1 - distances / 8, 0, 1)


@pytest.mark.parametrize("is_atlas", [False, True], ids=["one region", "a volume for each"])
def test_probabilities_in_percent_give_the_region_of_the_fraction(block, tmp_path, is_atlas):
    path = tmp_path / f"tpl-{MNI}_probseg.nii.gz"
    flags = ["--atlas", path] if is_atlas else ["--roi", f"1={path}"]
    for highest in (1, 100):
        values = gradient(highest)
        save_image(path, np.stack([values, 0 * values], -1) if is_atlas else values, AFFINE)
        participant = imported(block, *flags, "--roi-threshold", "0.5", space=MNI)
        expected = np.flatnonzero(gradient(1).ravel("F") > 0.5)
        assert_array_equal(positions_of(participant, "1"), expected)
        assert any("hold percent" in text for text in participant.warnings) == (highest == 100)
    assert_array_equal(
        imported(block, *flags, "--roi-threshold", "50", space=MNI).positions(), expected
    )


@pytest.mark.parametrize(
    ("highest", "threshold", "advice"), [(255, "0.5", "own units"), (1, "25", "0.25")]
)
def test_a_threshold_on_another_scale_is_refused(
    block, tmp_path, capsys, highest, threshold, advice
):
    save_image(path := tmp_path / f"tpl-{MNI}_probseg.nii.gz", gradient(highest), AFFINE)
    imported(block, "--roi", f"A={path}", "--roi-threshold", threshold, space=MNI, expect=65)
    assert advice in capsys.readouterr().err


def test_a_sphere_is_carried_like_a_mask(block, capsys):
    voxels = np.stack(np.unravel_index(np.arange(np.prod(SHAPE)), SHAPE, order="F"), axis=1)
    points, lps = nib.affines.apply_affine(AFFINE, voxels), np.array([-1, -1, 1])

    def within(points, *centres):
        near = [np.linalg.norm(points - centre, axis=1) <= 6 for centre in centres]
        return np.flatnonzero(np.any(near, axis=0))

    flags = ["--roi", "A=sphere(4,-3.5,+2,6) + sphere(-9, 0, 0, 6)"]
    centres = (4, -3.5, 2), (-9, 0, 0)
    assert_array_equal(imported(block, *flags, space=MNI).positions(), within(points, *centres))
    to_template = transform(block, MNI, "T1w", 1)
    shutil.rmtree(block.output)
    imported(block, *flags, space="T1w", expect=64)
    assert "--atlas-space" in capsys.readouterr().err
    moved = lps * np.array([to_template.TransformPoint(point) for point in (lps * points).tolist()])
    participant = imported(block, *flags, "--atlas-space", MNI, space="T1w")
    assert_array_equal(participant.positions(), within(moved, *centres))
    save_image(mask := block.root / "sub-01_mask.nii", gradient(1) > 0.5, AFFINE)
    participant = imported(block, *flags, f"B={mask}", "--atlas-space", MNI, space="T1w")
    assert_array_equal(positions_of(participant, "B"), np.flatnonzero(gradient(1).ravel("F") > 0.5))
    for wrong in ("sphere(1,2,3)", "sphere(1,2,3,0)", "sphere(1,2,nan,4)", "sphere(1,2,3,4"):
        imported(block, "--roi", f"A={wrong}", space=MNI, expect=64)


@pytest.mark.parametrize("space", [FSL, MNI])
def test_a_volume_atlas_is_laid_on_the_voxels_of_cifti(
    tmp_path, templateflow, without_pages, space
):
    inside = np.random.default_rng(0).random(SHAPE) < 0.1
    axis = cifti2.BrainModelAxis.from_surface(np.arange(30), 30, "CortexLeft")
    axis += cifti2.BrainModelAxis.from_mask(inside, "thalamus_left", AFFINE)
    study = listed_study(tmp_path, as_cifti(axis), len(axis))
    between = write_composite(templateflow / f"tpl-{FSL}/tpl-{FSL}_from-{MNI}_mode-image_xfm.h5")
    atlas = write_atlas(tmp_path / f"tpl-{space}_atlas-A_dseg.nii.gz")
    save_image(tmp_path / "grid.nii", inside, AFFINE)
    expected = resampled(
        atlas, tmp_path / "grid.nii", between if space == MNI else sitk.Transform()
    )
    participant = imported(study, "--atlas", atlas, space="fsLR")
    found = labels_of(participant, int)
    assert not found[:30].any() and any("No vertex" in text for text in participant.warnings)
    assert np.mean(found[30:] == expected.reshape(SHAPE, order="F")[inside]) >= 0.99


def test_fsaverages_files_are_matched_by_their_vertices(tmp_path, templateflow, without_pages):
    study = listed_study(tmp_path, as_gifti, 2 * 10_242)
    sizes = {"3k": 2_562, "10k": 10_242, "164k": 163_842}
    for offset, (den, size) in enumerate(sizes.items()):
        for hemi in "LR":
            labels = (1 + offset + np.arange(size) // 6000).astype(np.int32)
            name = f"tpl-fsaverage_hemi-{hemi}_den-{den}_atlas-Yeo2011_seg-7n_dseg.label.gii"
            saved(gifti_of([labels]), templateflow / "tpl-fsaverage" / name)
    flags = ["--derivatives", templateflow, "--atlas", "Yeo2011_7n"]
    assert imported(study, *flags, space="fsaverage5").rois == ("L_2", "L_3", "R_2", "R_3")
    for path in templateflow.rglob("*den-10k*"):
        path.write_bytes(b"")
    participant = imported(study, *flags, space="fsaverage5")
    assert_array_equal(positions_of(participant, "R_4"), 10_242 + np.arange(6000, 10_242))


def test_a_fit_that_misread_the_scale_is_not_up_to_date(block, tmp_path, capsys):
    save_image(path := tmp_path / f"tpl-{MNI}_probseg.nii.gz", gradient(100), AFFINE)
    flags = ["--roi", f"A={path}", "--roi-threshold", "0.5"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bids_mva.inputs.rois.threshold_on_scale", lambda *arguments: arguments[2])
        as_released = imported(block, *flags, space=MNI).positions()
    assert len(imported(block, *flags, space=MNI).positions()) < len(as_released) / 5


def test_a_mesh_of_fslr_is_not_taken_for_fsaverages(tmp_path, without_pages, capsys):
    study = listed_study(tmp_path, as_gifti, 2 * 642)
    atlas = saved(gifti_of([np.ones(163_842, np.int32)]), tmp_path / "A.L.164k_fs_LR.label.gii")
    imported(study, "--atlas", atlas, space="fsaverage3", expect=65)
    assert "is in the space fsLR" in capsys.readouterr().err
