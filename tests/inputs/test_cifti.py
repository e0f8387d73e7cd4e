"""Our reading and writing of CIFTI headers, against nibabel's."""

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2
from numpy.testing import assert_allclose, assert_array_equal

from bids_mva.errors import DataError
from bids_mva.inputs.geometry import Grayordinates, geometry_from
from bids_mva.inputs.images import open_image
from bids_mva.inputs.sampling import nearest_values, read_series

RNG = np.random.default_rng(0)
CORTEX = cifti2.BrainModelAxis.from_surface(np.arange(3, 40, 2), 50, "CortexLeft")
AXIS = CORTEX + cifti2.BrainModelAxis.from_mask(
    RNG.random((4, 5, 3)) > 0.5, "thalamus_left", np.diag([-2, 2, 2.5, 1])
)


def save(path, values, rows=None, columns=AXIS, **options):
    rows = rows or cifti2.SeriesAxis(0, 2, len(values))
    cifti2.Cifti2Image(values, (rows, columns)).to_filename(path, **options)
    return path


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
@pytest.mark.parametrize("n_frames", [1, 70])
def test_values_and_grayordinates_are_read_as_by_nibabel(tmp_path, dtype, n_frames):
    values = RNG.normal(500, 50, (n_frames, len(AXIS)))
    path = save(tmp_path / "a.dtseries.nii", values, dtype=np.dtype(dtype))
    image, positions = open_image([path]), np.arange(1, len(AXIS), 3)
    assert image.geometry.axis == AXIS
    expected = nib.load(path).get_fdata()[:, positions]
    assert_allclose(read_series(image, image.geometry, positions), expected, rtol=1e-6)


@pytest.mark.parametrize(("n_maps", "labels"), [(1, ()), (3, ()), (1, ("a <&>", "größe"))])
def test_written_files_are_nibabels(tmp_path, n_maps, labels):
    source = save(tmp_path / "a.dtseries.nii", np.ones((2, len(AXIS))))
    values = RNG.integers(0, 3, (n_maps, len(AXIS))).astype(np.float32)
    for geometry in (open_image([source]).geometry, Grayordinates(AXIS)):
        (encoded,) = geometry.encode(values, labels)
        path = tmp_path / f"b{encoded.extension}"
        path.write_bytes(encoded.content)
        image = nib.load(path)
        assert_array_equal(image.get_fdata(), values)
        assert image.header.get_axis(1) == AXIS
        anew = cifti2.Cifti2Image(values, (image.header.get_axis(0), AXIS))
        anew.nifti_header.set_intent("ConnDenseLabel" if labels else "ConnDenseScalar")
        assert (
            image.nifti_header.binaryblock
            == nib.Cifti2Image.from_bytes(anew.to_bytes()).nifti_header.binaryblock
        )
        assert [*open_image([path]).label_names().values()][1:] == [*labels]


def test_grayordinates_match_by_their_meaning_and_not_their_spelling(tmp_path):
    geometry = open_image([save(tmp_path / "a.dtseries.nii", np.ones((2, len(AXIS))))]).geometry
    header = cifti2.Cifti2Header.from_axes((cifti2.ScalarAxis(["1"]), AXIS)).to_xml().decode()
    assert geometry.describe()["Header"] == header
    spaced = header.replace("<BrainModel ", "\n  <BrainModel ")
    assert geometry.matches(geometry_from({"Kind": "grayordinates", "Header": spaced}))
    moved = header.replace(">3 5 7", ">4 5 7")
    assert not geometry.matches(geometry_from({"Kind": "grayordinates", "Header": moved}))


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content[:700],
        lambda content: content[:-10],
        lambda content: content.replace(b"<Matrix>", b"<Matrix<"),
        lambda content: content.replace(b'IndexCount="19"', b'IndexCount="18"'),
        lambda content: content.replace(b"CORTEX_LEFT", b"CORTEX_LEFF"),
        lambda content: content.replace(b"TYPE_BRAIN_MODELS", b"TYPE_PARCELS     "),
    ],
)
def test_a_damaged_file_is_named(tmp_path, damage):
    path = save(tmp_path / "a.dtseries.nii", np.ones((2, len(AXIS))))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(DataError, match=r"a\.dtseries\.nii"):
        list(open_image([path]).frames())


def test_an_atlas_on_other_grayordinates_is_matched_by_vertex_and_voxel():
    right = cifti2.BrainModelAxis.from_surface(np.arange(50), 50, "CortexRight")
    source = (right + AXIS)[RNG.permutation(50 + len(AXIS))[:60]]
    known = {str(source[n][:2]): n + 1 for n in range(60) if source[n][2] != right.name[0]}
    expected = [known.get(str(AXIS[n][:2]), 0) for n in range(len(AXIS))]
    found = nearest_values("atlas", np.arange(1, 61), Grayordinates(source), Grayordinates(AXIS))
    assert 0 < np.count_nonzero(expected) < len(AXIS)
    assert_array_equal(found, expected)


def test_labels_of_the_subcortex_alone_are_laid_on_its_voxels():
    subcortex = Grayordinates(AXIS[len(CORTEX) :])
    labels = np.arange(1, subcortex.size + 1)
    placed = nearest_values("atlas", labels, subcortex, Grayordinates(AXIS))
    assert_array_equal(placed, np.pad(labels, (len(CORTEX), 0)))
