import shutil
from itertools import product

import nibabel as nib
import numpy as np
import pytest
from nilearn.image import resample_to_img
from numpy.testing import assert_array_equal

from bids_mva.cli.parser import parse_settings
from bids_mva.inputs.layout import find_layout
from bids_mva.inputs.region_names import is_no_region
from bids_mva.participant import bold
from bids_mva.participant.requests import gather_requests
from bids_mva.problems import Problems
from tests.commands import run
from tests.studies import edit_image, save_image

VT, ATLAS = "label-VT_mask.nii.gz", "seg-sim_dseg.nii.gz"


def voxels(participant, roi):
    return participant.positions()[participant.roi_features(roi)]


def flipped(image):
    image = image.as_reoriented([[0, 1], [1, -1], [2, 1]])
    return image.get_fdata(), image.affine


def finer(image):
    """The same image on a grid of a third of the voxel size, as anatomy would be."""
    zoom = np.diag([1 / 3] * 3 + [1])
    zoom[:3, 3] = -1 / 3
    return np.kron(image.get_fdata(), np.ones((3, 3, 3))), image.affine @ zoom


@pytest.mark.parametrize(
    "regrid",
    [
        flipped,
        lambda image: (image.get_fdata()[..., None], image.affine),
        finer,
    ],
    ids=["same shape, other affine", "4D with one volume", "anatomical grid"],
)
def test_masks_are_placed_by_their_affine(study, clean, regrid):
    mask = study.file(VT)
    save_image(study.fmriprep / "sub-01/anat/sub-01_desc-VT_mask.nii.gz", *regrid(nib.load(mask)))
    mask.unlink()
    assert_array_equal(voxels(study.fit("--roi", "VT"), "VT"), clean.positions())


@pytest.mark.filterwarnings("ignore")
def test_an_oblique_mask_equals_nilearns_nearest_neighbour(study):
    mask, brain = study.file(VT), nib.load(study.file("run-1*brain_mask.nii.gz"))
    values, affine = finer(nib.load(mask))
    tilt = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.1, 0.2, 0), [0.3, 1.1, 0])
    save_image(
        mask, np.pad(values, 9), tilt @ affine @ nib.affines.from_matvec(np.eye(3), [-9] * 3)
    )
    expected = resample_to_img(mask, brain, "nearest").get_fdata() * brain.get_fdata()
    assert_array_equal(voxels(study.fit("--roi", "VT"), "VT"), np.flatnonzero(expected.ravel("F")))


def test_the_published_flipped_masks_equal_the_aligned_ones(shared, tmp_path, without_pages):
    pattern = "flipped=sourcedata/s{subject}/vt_mask.nii.gz"
    run(
        shared / "data/connolly-animals",
        tmp_path,
        "participant",
        "--participant-label",
        "01",
        "--roi",
        "vt",
        pattern,
    )
    aligned, flipped = (
        nib.load(*tmp_path.rglob(f"*label-{n}_mask.nii.gz")) for n in ("vt", "flipped")
    )
    assert_array_equal(aligned.dataobj, flipped.dataobj)


def test_a_probability_map_needs_a_threshold(study, clean, capsys):
    edit_image(study.file(VT), lambda mask: 0.2 + 0.7 * mask)
    study.rename("label-VT_mask", "label-VT_probseg")
    study.fit("--roi", "VT", expect=65)
    assert "--roi-threshold" in capsys.readouterr().err
    assert_array_equal(
        study.fit("--roi", "VT", "--roi-threshold", "0.5").positions(), clean.positions()
    )


def test_empty_tiny_and_overlapping_rois_are_reported_by_name(study):
    edit_image(study.file("label-EV_mask.nii.gz"), np.zeros_like)
    edit_image(study.file("label-MC_mask.nii.gz"), lambda m: m * (m.cumsum().reshape(m.shape) <= 2))
    participant = study.fit("--roi", "VT", "EV", "MC", "brain")
    assert participant.rois == ("VT", "MC", "brain")
    assert len(voxels(participant, "brain")) == 268 and len(voxels(participant, "MC")) == 2
    for finding in ("empty, and left out: 'EV'", "voxels: 'MC'", "voxels: 'VT', 'MC', 'brain'"):
        assert any(finding in warning for warning in participant.warnings)
    study.fit("--roi", "EV", expect=65)


def test_atlas_names_join_on_the_index_whatever_its_gaps_and_order(study, clean):
    edit_image(study.file(ATLAS), lambda labels: np.array([0, 1007, 3, 20, 7])[labels.astype(int)])
    (study.fmriprep / "seg-sim_dseg.tsv").write_text(
        "Name;Index\nfront;20\nventral;1007\nearly;3\n"
    )
    participant = study.fit("--atlas")
    assert participant.rois == ("early", "7", "front", "ventral")
    assert_array_equal(voxels(participant, "ventral"), clean.positions())


def test_regions_are_chosen_by_name_and_merged(study, capsys):
    every = study.fit("--atlas", "sim")
    expected = np.union1d(voxels(every, "EV"), voxels(every, "VT"))
    chosen = study.fit("--atlas", "--roi", "visual=VT+EV", "*C")
    assert chosen.rois == ("visual", "PFC", "MC")
    assert_array_equal(voxels(chosen, "visual"), expected)
    study.fit("--atlas", "--roi", "PCF", expect=65)
    assert "Did you mean 'PFC'" in capsys.readouterr().err


def test_a_probabilistic_atlas_gives_each_voxel_to_its_likeliest_region(study, clean):
    path = study.file(ATLAS)
    edit_image(path, lambda labels: 0.1 + 0.6 * (labels[..., None] == np.arange(1, 5)))
    study.fit("--atlas", expect=65)
    assert_array_equal(
        voxels(study.fit("--atlas", "--roi-threshold", "0.25"), "VT"), clean.positions()
    )


def test_a_template_atlas_serves_only_data_in_that_template(study, clean, capsys):
    folder = study.root / "derivatives/atlases/tpl-MNI152NLin6Asym"
    folder.mkdir(parents=True)
    atlas = study.file(ATLAS).rename(folder / "tpl-MNI152NLin6Asym_atlas-Four_dseg.nii.gz")
    shutil.copy(
        study.fmriprep / "seg-sim_dseg.tsv", folder / "tpl-MNI152NLin6Asym_atlas-Four_dseg.tsv"
    )
    for path in (atlas, shutil.copy(atlas, study.root.parent / "aal.nii.gz")):
        study.fit("--atlas", path, expect=65)
        assert "does not warp" in capsys.readouterr().err
    study.rename("space-T1w", "space-MNI152NLin6Asym")
    for request in (atlas, "Four"):
        assert_array_equal(voxels(study.fit("--atlas", request), "VT"), clean.positions())


def test_a_mask_in_another_space_is_not_used(study, capsys):
    study.rename("space-T1w_label-VT", "space-MNI152NLin6Asym_label-VT")
    study.fit("--roi", "VT", expect=65)
    assert "the masks of 'VT' are not" in capsys.readouterr().err
    study.fit("--roi", "FFA", expect=66)


def test_aparcaseg_comes_from_anat_or_from_freesurfer_through_its_transform(study, clean):
    values, affine = finer(nib.load(study.file(ATLAS)))
    (study.fmriprep / "desc-aparcaseg_dseg.tsv").write_text("index\tname\n1\tctx-lh-fusiform\n")
    in_anat = study.fmriprep / "sub-01/anat/sub-01_desc-aparcaseg_dseg.nii.gz"
    save_image(in_anat, values, affine)
    flags = ["--atlas", "aparcaseg", "--roi", "ctx-lh-fusiform"]
    assert_array_equal(study.fit(*flags).positions(), clean.positions())

    in_anat.unlink()
    mri = study.fmriprep / "sourcedata/freesurfer/sub-01/mri"
    mri.mkdir(parents=True)
    moved = nib.affines.from_matvec(np.eye(3), [6, -3, 9]) @ affine
    nib.save(nib.MGHImage(values.astype(np.int32), moved), mri / "aparc+aseg.mgz")
    # ITK maps the reference's points to the moving image's, and counts x and y the other way.
    in_anat.with_name("sub-01_from-fsnative_to-T1w_mode-image_xfm.txt").write_text(
        "#Insight Transform File V1.0\nTransform: AffineTransform_float_3_3\n"
        "Parameters: 1 0 0 0 1 0 0 0 1 -6 3 9\nFixedParameters: 0 0 0\n"
    )
    assert_array_equal(study.fit(*flags).positions(), clean.positions())


@pytest.mark.parametrize(
    "request_", ["x={subject.__class__}.nii", "x=nothing", "mask.nii.gz", "=a.nii"]
)
def test_a_malformed_roi_is_a_usage_error(study, request_):
    study.fit("--roi", request_, expect=64)


def sizes(participant):
    return {roi: len(participant.roi_features(roi)) for roi in participant.rois}


def name_regions(study, *rows):
    lines = [f"{number}\t{row}\n" for number, row in enumerate(rows, start=1)]
    header = "index\tname" + "\themisphere" * ("\t" in rows[0])
    (study.fmriprep / "seg-sim_dseg.tsv").write_text(f"{header}\n{''.join(lines)}")


def test_a_volume_atlas_may_have_a_file_for_each_hemisphere(study):
    whole, path = study.fit("--atlas"), study.file(ATLAS)
    expected, image = {roi: voxels(whole, roi) for roi in whole.rois}, nib.load(path)
    is_left = np.arange(image.shape[0])[:, None, None] < 4
    for hemi, side in {"L": is_left, "R": ~is_left}.items():
        name = path.name.replace("space-", f"hemi-{hemi}_space-")
        save_image(path.with_name(name), image.get_fdata() * side, image.affine)
    path.unlink()
    for request in ("sim", "sub-{subject}/func/*hemi-{hemi}*dseg.nii.gz"):
        participant = study.fit("--atlas", request)
        assert len(participant.rois) == 8
        for roi, positions in expected.items():
            assert_array_equal(voxels(participant, f"L_{roi}"), positions[positions % 8 < 4])
            assert_array_equal(voxels(participant, f"R_{roi}"), positions[positions % 8 >= 4])


def test_atlases_are_chosen_by_their_scale_and_cohort(study):
    image, folder = nib.load(study.file(ATLAS)), study.root / "derivatives/atlases/tpl-Kids"
    in_vt = image.get_fdata() == 1
    study.file(ATLAS).unlink()
    study.rename("space-T1w", "space-Kids_cohort-2_res-2")
    for number, (cohort, seg, scale, res) in enumerate(product((1, 2), "ab", (7, 17), (1, 2)), 1):
        name = f"tpl-Kids_cohort-{cohort}_atlas-X_seg-{seg}_scale-{scale}_res-0{res}_dseg.nii"
        save_image(folder / f"cohort-{cohort}" / name, number * in_vt, image.affine)
    for request in ("X", "17"):
        study.fit("--atlas", request, expect=65)
    assert study.fit("--atlas", "seg-a_scale-17").rois == ("12",)
    assert study.fit("--atlas", "X_b_7_res-01").rois == ("13",)


def test_labels_with_one_name_are_kept_apart(study):
    vt, ev, pfc, mc = sizes(study.fit("--atlas")).values()
    name_regions(study, "A", "A", "A_2", "B")
    assert sizes(study.fit("--atlas")) == {"A_1": vt, "A_2_2": ev, "A_2_3": pfc, "B": mc}
    name_regions(study, "A\tL", "A\tR", "B\tL", "B\tL")
    participant = study.fit("--atlas", "--roi", "A", "both=B")
    assert sizes(participant) == {"L_A": vt, "R_A": ev, "both": pfc + mc}
    assert any("kept apart as 'L_A', 'R_A'" in warning for warning in participant.warnings)
    edit_image(study.file(ATLAS), lambda labels: labels * (labels != 2))
    assert sizes(study.fit("--atlas", "--roi", "A")) == {"L_A": vt}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *[(name, True) for name in ("Medial_wall", "ctx_lh_Medial_wall", "R_MedialWall", "L_???")],
        *[(name, True) for name in ("ctx-rh-unknown", "medial wall (L)", "Background")],
        ("Background+FreeSurfer_Defined_Medial_Wall", True),
        *[(name, False) for name in ("SMA_medial_wall", "L", "WM", "medialorbitofrontal", "壁")],
    ],
)
def test_the_medial_wall_is_known_by_its_names(name, expected):
    assert is_no_region(name) == expected


def test_the_medial_wall_is_left_out_and_refits_only_those_who_had_it(study):
    name_regions(study, "VT", "ctx-lh-unknown", "FreeSurfer_Defined_Medial_Wall", "MC")

    def labels(*flags):
        settings = parse_settings([str(study.root), str(study.output), "participant", *flags])
        batch = gather_requests(settings, find_layout(study.root, ()), Problems())
        return bold.prepare(batch.requests[0]).labels

    assert study.fit("--atlas").rois == ("VT", "MC")
    assert labels("--atlas") and not labels("--atlas", "--roi", "VT", "M*")


def test_a_probabilistic_atlas_is_named_by_its_label_map(study, clean):
    path = study.root / "derivatives/atlases/tpl-X/anat/tpl-X_atlas-P_probseg.nii"
    image = nib.load(study.file(ATLAS))
    save_image(path, 0.7 * (image.get_fdata()[..., None] == np.arange(1, 5)), image.affine)
    path.with_suffix(".json").write_text('{"LabelMap": ["Background", "a", "b", "c", "d"]}')
    study.rename("space-T1w", "space-X")
    participant = study.fit("--atlas", "P", "--roi-threshold", "0.5", "--roi", "a", "4")
    assert participant.rois == ("a", "4")
    assert_array_equal(voxels(participant, "a"), clean.positions())


@pytest.mark.parametrize(
    ("anatomies", "folders", "chosen"),
    [
        ([], ["ses-pre"], "ses-pre"),
        (["pre", "post"], ["ses-post", "ses-pre", "ses-pre.long.sub-01"], "ses-pre"),
        (["early"], ["ses-early"], "ses-early"),
        ([], ["ses-pre-post"], "ses-pre-post"),
        (["pre", "post"], ["ses-post"], None),
        ([], ["ses-post"], None),
    ],
)
def test_freesurfers_folder_may_be_named_after_a_session(study, anatomies, folders, chosen):
    image = nib.load(study.file(ATLAS))
    for root in (study.root, study.fmriprep):
        (root / "sub-01/ses-pre").mkdir()
        (root / "sub-01/func").rename(root / "sub-01/ses-pre/func")
    study.rename("sub-01_", "sub-01_ses-pre_")
    for ses in anatomies:
        path = study.fmriprep / f"sub-01/ses-{ses}/anat/sub-01_ses-{ses}_desc-preproc_T1w.nii.gz"
        save_image(path, np.ones(image.shape), image.affine)
    for folder in folders:
        mri = study.fmriprep / f"sourcedata/freesurfer/sub-01_{folder}/mri"
        mri.mkdir(parents=True)
        labels = np.full(image.shape, 1 + (folder == chosen), np.int32)
        nib.save(nib.MGHImage(labels, image.affine), mri / "aparc+aseg.mgz")
    participant = study.fit("--atlas", "aparcaseg", expect=0 if chosen else 66)
    assert not chosen or participant.rois == ("2",)
