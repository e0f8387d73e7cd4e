"""Atlases get their regions' names from the tables that their makers put beside them."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel import cifti2
from numpy.testing import assert_array_equal

from tests.imported_studies import as_cifti, as_volumes, imported, listed_study, positions_of, saved
from tests.studies import save_image

FSL, MNI = "MNI152NLin6Asym", "MNI152NLin2009cAsym"
SHAPE = (10, 10, 10)
TIAN = "Schaefer2018_100Parcels_7Networks_order_Tian_Subcortex_S1"
SCHAEFER = "Schaefer2018_100Parcels_7Networks_order"
NAMES = ("Area 44", "Area 45", "Pole")

pytestmark = pytest.mark.usefixtures("without_pages")


def fsl_xml(images, kind="Probabalistic", first=0):  # as some of FSL's files spell it
    labels = "".join(
        f'<label index="{n}" x="1">{name}</label>' for n, name in enumerate(NAMES, first)
    )
    files = f"<imagefile>/A/{images}-prob-2mm</imagefile>"
    files += f"<summaryimagefile>/A/{images}-maxprob-thr25-2mm</summaryimagefile>"
    return (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<atlas version="1.0"><header>'
        f"<type>{kind}</type><images>{files}</images></header><data>{labels}</data></atlas>"
    )


def rows(form, first=1, names=NAMES):
    return "".join(form.format(n=n, name=name) + "\n" for n, name in enumerate(names, first))


@pytest.fixture
def cube(tmp_path):
    return listed_study(tmp_path, as_volumes(SHAPE, np.eye(4)), 1000)


@pytest.fixture
def atlases(shared):
    return shared / "data/fragments/atlases"


def names_by_label(study, path, keys, *flags, space=FSL):
    """Save an atlas with these labels, and give the name that each of them gets."""
    labels = np.resize(keys, 1000)
    save_image(path, labels.reshape(SHAPE, order="F"), np.eye(4))
    participant = imported(study, "--atlas", path, *flags, space=space)
    return {labels[positions_of(participant, name)[0]]: name for name in participant.rois}


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


AAL_XML = "<atlas><header><type>Label</type></header><data>{}</data></atlas>"
AS_DISTRIBUTED = {
    "FSL": ("A/Juelich-maxprob-thr0-1mm.nii.gz", "Juelich.xml", fsl_xml("Juelich")),
    "FSL's labels": ("A/JHU-maxprob-thr25-2mm.nii.gz", "J.xml", fsl_xml("JHU", "Label", 1)),
    "AAL's XML": (
        "AAL.nii",
        "AAL.xml",
        AAL_XML.format(rows("<label><index>{n}</index><name>{name}</name></label>")),
    ),
    "AAL's codes": ("ROI_MNI_V4.nii", "ROI_MNI_V4.txt", rows("F{n}G\t{name}\t{n}")),
    "AAL3": ("AAL3v1_1mm.nii.gz", "AAL3v1_1mm.nii.txt", rows("{n} {name} {n}")),
    "Schaefer": (
        f"{SCHAEFER}_FSLMNI152_2mm.nii.gz",
        f"freeview_lut/{SCHAEFER}.txt",
        rows("{n}\t{name}\t120\t18\t{n}\t0"),
    ),
    "FSLeyes": (f"{SCHAEFER}_FSLMNI152_1mm.nii.gz", f"{SCHAEFER}.lut", rows("{n} .4 0.1 1 {name}")),
    "FreeSurfer": (
        "a.nii",
        "a_LUT.txt",
        "# No. Name\n0 Unknown 0 0 0 0\n" + rows("{n} {name} 1 2 3 0"),
    ),
    "Glasser": (
        "HCP-MMP1_on_MNI152_ICBM2009a_nlin.nii.gz",
        "HCP-MMP1_on_MNI152_ICBM2009a_nlin.txt",
        rows("{n} {name}"),
    ),
    "Tian": ("Tian_Subcortex_S1_3T_1mm.nii.gz", "Tian_Subcortex_S1_3T_label.txt", rows("{name}")),
    "Workbench": ("parcels.nii", "parcels_label.txt", rows("{name}\n{n} 9 8 7 255")),
    "XCP-D": ("atlas-A_dseg.nii.gz", "atlas-A_dseg.tsv", "index\tlabel\n" + rows("{n}\t{name}")),
    "A lone image": ("parcels.nii", "labels.csv", "id,name\n" + rows('{n},"{name}"')),
    "From 0": ("parcels.nii", "parcels.tsv", "index\tname\n" + rows("{n}\t{name}", 0)),
}


@pytest.mark.parametrize(("image", "table", "text"), AS_DISTRIBUTED.values(), ids=AS_DISTRIBUTED)
def test_each_kind_of_table_is_found_and_read(cube, tmp_path, image, table, text):
    write(tmp_path / "atlas" / table, text)
    found = names_by_label(cube, tmp_path / "atlas" / image, [1, 2, 3])
    assert found == dict(enumerate(NAMES, start=1))


@pytest.mark.parametrize("n_labels", [48, 47], ids=["all labels", "without the last"])
@pytest.mark.parametrize("space", [FSL, MNI])
def test_harvard_oxford_counts_from_zero(cube, atlases, tmp_path, space, n_labels):
    """TemplateFlow has its table in FSL's template alone."""
    table = tmp_path / f"tf/tpl-{FSL}/tpl-{FSL}_atlas-HOCPA_dseg.tsv"
    write(table, (atlases / table.name).read_text())
    image = tmp_path / f"tf/tpl-{space}/tpl-{space}_res-02_atlas-HOCPA_desc-th25_dseg.nii.gz"
    found = names_by_label(cube, image, range(1, n_labels + 1), space=space)
    assert (found[1], found[47], len(found)) == ("Frontal Pole", "Supracalcarine Cortex", n_labels)


def test_fsls_xml_is_that_of_the_image_also_without_its_last_label(cube, tmp_path):
    write(tmp_path / "Cortical.xml", fsl_xml("HarvardOxford-cort"))
    write(tmp_path / "Lateralized.xml", fsl_xml("HarvardOxford-cortl").replace("Area", "Left"))
    image = tmp_path / "A/HarvardOxford-cort-maxprob-thr50-2mm.nii.gz"
    assert names_by_label(cube, image, [1, 2]) == {1: "Area 44", 2: "Area 45"}


@pytest.mark.parametrize("zero", ["Background", "Clear Label", "none", "n/a"])
def test_a_table_that_names_the_background_is_not_shifted(cube, tmp_path, zero):
    write(tmp_path / "a.tsv", "index\tname\n" + rows("{n}\t{name}", 0, (zero, *NAMES)))
    assert names_by_label(cube, tmp_path / "a.nii", [1, 2]) == {1: "Area 44", 2: "Area 45"}


def test_of_two_real_tables_of_aal_each_image_gets_its_own(cube, atlases, tmp_path):
    for name in ("labels_aal.csv", "LUT_aal.txt"):
        shutil.copyfile(atlases / name, tmp_path / name)
    keys = pd.read_csv(tmp_path / "labels_aal.csv")["index"]
    found = names_by_label(cube, tmp_path / "atlas_aal.nii.gz", keys)
    assert (found[2001], found[9170], len(found)) == ("Precentral_L", "Vermis_10", 120)
    found = names_by_label(cube, tmp_path / "aal.nii.gz", [1001, 2041])
    assert found == {1001: "lh.LH_region_1.label", 2041: "rh.RH_region_41.label"}


def test_the_real_atlas_of_schaefer_and_tian_has_its_names_in_their_places(atlases, tmp_path):
    affine = nib.affines.from_matvec(4 * np.eye(3), [-72, -106, -60])
    study = listed_study(tmp_path, as_volumes((37, 45, 36), affine), 37 * 45 * 36)
    (tmp_path / "MNIvolumetric").mkdir()
    name = f"{TIAN}_{FSL}_2mm.nii.gz"
    atlas = shutil.copyfile(atlases / name, tmp_path / "MNIvolumetric" / name)
    shutil.copyfile(atlases / f"{TIAN}_label.txt", tmp_path / f"{TIAN}_label.txt")
    write(
        atlas.with_name(f"{SCHAEFER}.txt"), rows("{n} {name}", names=[f"x{n}" for n in range(116)])
    )
    participant = imported(study, "--atlas", atlas, space=FSL)
    assert len(participant.rois) == 116 and not any("hemisphere" in w for w in participant.warnings)
    for roi, expected in {"HIP-rh": (27, -22, -15), "PUT-lh": (-26, 0, 1)}.items():
        voxels = np.unravel_index(positions_of(participant, roi), (37, 45, 36), order="F")
        centre = nib.affines.apply_affine(affine, np.mean(voxels, axis=1))
        assert np.linalg.norm(centre - expected) < 5


def test_names_of_the_wrong_hemisphere_are_a_warning(cube, tmp_path):
    write(tmp_path / "a.txt", "1 L_V1\n2 L_V2\n")
    assert names_by_label(cube, tmp_path / "a.nii", [1, 2]) == {1: "L_V1", 2: "L_V2"}
    warnings = imported(cube, "--atlas", tmp_path / "a.nii", space=FSL).warnings
    assert any("2 of the 2 regions" in warning for warning in warnings)


def test_without_a_table_the_error_names_the_file_to_write(cube, tmp_path, capsys):
    assert names_by_label(cube, tmp_path / "a.nii.gz", [1, 2]) == {1: "1", 2: "2"}
    capsys.readouterr()
    imported(cube, "--atlas", tmp_path / "a.nii.gz", "--roi", "Pole", space=FSL, expect=65)
    assert f"write {tmp_path / 'a.tsv'} with the columns index and name" in capsys.readouterr().err
    write(tmp_path / "a.tsv", "index\tname\n2\tPole\n")
    assert imported(cube, "--atlas", tmp_path / "a.nii.gz", "--roi", "Pole", space=FSL).rois


@pytest.mark.parametrize(
    "tables",
    [
        {"a_label.txt": "One\nTwo\nThree\n"},
        {"a_LUT.txt": "1 A\n2 B\n", "a_names.txt": "1 B\n2 A\n"},
    ],
    ids=["a list of another length", "two tables that differ"],
)
def test_names_that_would_be_a_guess_are_not_used(cube, tmp_path, capsys, tables):
    for name, text in tables.items():
        write(tmp_path / name, text)
    assert names_by_label(cube, tmp_path / "a.nii", [1, 2]) == {1: "1", 2: "2"}
    warnings = capsys.readouterr().err
    assert all(str(tmp_path / name) in warnings for name in (*tables, "a.tsv"))


def test_a_dlabel_keeps_its_own_names_beside_xcp_ds_table(tmp_path):
    cortex = cifti2.BrainModelAxis.from_surface(np.arange(60), 60, "CortexLeft")
    study, labels = listed_study(tmp_path, as_cifti(cortex), 60), np.resize([1.0, 2, 3], (1, 60))
    table = {key: (name, (0, 0, 0, 1)) for key, name in enumerate(("???", *NAMES))}
    image = cifti2.Cifti2Image(labels, (cifti2.LabelAxis(["a"], [table]), cortex))
    atlas = saved(image, tmp_path / "atlas-A_dseg.dlabel.nii")
    write(tmp_path / "atlas-A_dseg.tsv", "index\tlabel\n" + rows("{n}\tlabel{n}"))
    participant = imported(study, "--atlas", atlas, space="fsLR")
    assert participant.rois == NAMES
    assert_array_equal(positions_of(participant, "Pole"), np.arange(2, 60, 3))
