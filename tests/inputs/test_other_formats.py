"""Betas, models and condition tables as FreeSurfer, AFNI, R, MATLAB and pandas save them."""

import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat
from scipy.spatial.distance import pdist, squareform

import bids_mva as mva
from tests.commands import table
from tests.imported_studies import (
    N_MAPS,
    as_mgh,
    as_volumes,
    imported,
    listed_study,
    mgh_of,
    positions_of,
    saved,
)
from tests.studies import betas

NAMES = ["tool", "go left", "face", "1", "House"]
MODEL = squareform(pdist(np.array([[0, 1, 3, 7, 15.0]]).T))
FRAME = pd.DataFrame(MODEL, NAMES, NAMES)
FACTORS = pd.DataFrame({"condition": NAMES, "kind": [*"aabbb"], "size": [1, 2, 4, 8, 9]})


def test_freesurfers_volumes_of_one_row_are_surfaces(tmp_path, without_pages):
    study = listed_study(tmp_path, as_mgh, 2 * 10_242, n_participants=2)
    for hemi in ("lh", "rh"):
        saved(mgh_of((np.arange(10_242) // 6000 + 1).astype("i4")), tmp_path / f"{hemi}.parc.mgz")
    (tmp_path / "parc.txt").write_text("1 front\n2 back\n")
    flags = ["--atlas", tmp_path / "*.parc.mgz"]
    participant = imported(study, *flags, space="fsaverage5", subjects=())
    assert dict(participant.geometry.vertices) == {"L": 10_242, "R": 10_242}
    assert_array_equal(betas(participant), np.load(study.root / "values1.npy"))
    assert_array_equal(positions_of(participant, "R_back"), np.arange(16_242, 20_484))
    # On nilearn's mesh, where vertices are about 3 mm apart.
    study.group("--methods", "searchlight", "--searchlight-radius", "5", "--n-permutations", "3")
    assert table(study.output, "searchlight", "participants").median_size.between(6, 20).all()


def test_a_row_of_voxels_that_names_no_hemisphere_has_no_searchlight(
    tmp_path, without_pages, capsys
):
    study = listed_study(tmp_path, as_volumes((500, 1, 1), np.eye(4)), 500)
    imported(study)
    study.group("--methods", "searchlight", expect=65)
    assert "lh. and rh." in capsys.readouterr().err


@pytest.mark.parametrize("extension", [".BRIK", ".BRIK.gz"])
def test_an_afni_bucket_is_listed_by_its_header(tmp_path, without_pages, capsys, extension):
    attributes = {
        "DATASET_RANK": [3, N_MAPS],
        "DATASET_DIMENSIONS": [10, 10, 10],
        "BRICK_TYPES": [3] * N_MAPS,
        "DELTA": [2.0] * 3,
        "IJK_TO_DICOM_REAL": (2 * np.eye(4))[:3].ravel().tolist(),
    }
    header = "\ntype = string-attribute\nname = BYTEORDER_STRING\ncount = 10\n'LSB_FIRST~\n"
    for name, values in attributes.items():
        kind = "integer" if isinstance(values[0], int) else "float"
        header += f"\ntype = {kind}-attribute\nname = {name}\ncount = {len(values)}\n"
        header += " " + " ".join(map(str, values)) + "\n"

    def save(stem, values):
        content = gzip.compress(values.tobytes()) if "gz" in extension else values.tobytes()
        stem.with_name(f"stats.1+orig{extension}").write_bytes(content)
        stem.with_name("stats.1+orig.HEAD").write_text(header)
        return [stem.with_name("stats.1+orig.HEAD")]

    study = listed_study(tmp_path, save, 1000)
    values = np.load(study.root / "values1.npy")
    assert_array_equal(betas(imported(study)), values)
    save(study.root / "glm/s1", -values)
    assert_array_equal(betas(imported(study)), -values)


@pytest.fixture(scope="module")
def study():
    noise = np.random.default_rng(0).random((4, 10))
    return mva.Study.from_distances([MODEL + squareform(5 * row) for row in noise], NAMES)


def fits(study, **flags):
    result = mva.analyze(study, "distatis", n_permutations=9, n_bootstraps=10, nprocs=1, **flags)
    return result.tables["models"].set_index("model").correlation.to_dict(), result.warnings


def as_r(frame, separator=" ", header=None):
    lines = [separator.join(f'"{name}"' for name in header or frame)]
    lines += [separator.join([f'"{name}"', *map(str, row)]) for name, row in frame.iterrows()]
    return "\n".join(lines)


def among_many(frame, count=1_100):
    names = [*(f"other{n}" for n in range(count - len(frame))), *frame]
    return frame.reindex(index=names, columns=names, fill_value=1)


def with_list(save):
    def both(path):
        save(path)
        path.with_name("m_conditions.txt").write_text("\n".join(NAMES))

    return both


SAVED = {
    "upper triangle.tsv": lambda p: FRAME.where(np.tri(5) == 0, 0).to_csv(p, sep="\t"),
    "lower triangle.csv": lambda p: FRAME.where(np.tri(5) == 1, 0).to_csv(p, index=False),
    "write table.txt": lambda p: p.write_text(as_r(FRAME)),
    "write table with tabs.tsv": lambda p: p.write_text(as_r(FRAME, "\t")),
    "names as R rewrites them.txt": lambda p: p.write_text(
        as_r(FRAME, header=["tool", "go.left", "face", "X1", "House"])
    ),
    "another case.csv": lambda p: FRAME.rename(columns=str.upper).to_csv(p, index=False),
    "many more conditions.tsv": lambda p: among_many(FRAME).astype(int).to_csv(p, sep="\t"),
    "numpy.npy": with_list(lambda p: np.save(p, MODEL)),
    "condensed.npy": with_list(lambda p: np.save(p, squareform(MODEL))),
    "savetxt.txt": with_list(lambda p: np.savetxt(p, MODEL)),
    "matlab.mat": with_list(lambda p: savemat(p, {"rdm": MODEL, "n": 5})),
    "named.mat": lambda p: savemat(p, {"rdm": MODEL, "conditions": np.array(NAMES, object)}),
    "characters.mat": lambda p: savemat(p, {"rdm": MODEL, "labels": NAMES}),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_model_is_read_however_it_was_saved(study, tmp_path, form):
    path = tmp_path / f"m.{form.partition('.')[2]}"
    SAVED[form](path)
    assert fits(study, models=path)[0] == pytest.approx(fits(study, models={"m": FRAME})[0])


def test_a_matrix_without_names_takes_them_from_a_stated_source(study, tmp_path):
    np.save(path := tmp_path / "m.npy", MODEL)
    with pytest.raises(mva.errors.DataError, match=r"m_conditions\.txt"):
        fits(study, models=path)
    found, warnings = fits(study, models=path, condition_table=FACTORS)
    assert found["m"] == pytest.approx(fits(study, models={"m": FRAME})[0]["m"])
    assert any("order of the condition table's rows: 'tool', 'go left'" in w for w in warnings)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: FACTORS.to_csv(path),
        lambda path: FACTORS.set_index("condition").rename_axis(None).to_csv(path),
        lambda path: FACTORS.reset_index(names="Unnamed: 0").to_csv(path),
        lambda path: FACTORS.assign(notes=["blurred", None, None, "redo", None]).to_csv(
            path, index=False
        ),
    ],
    ids=["index", "conditions as index", "saved twice", "notes"],
)
def test_a_condition_table_is_read_as_pandas_saves_it(study, tmp_path, save):
    save(path := tmp_path / "conditions.csv")
    found, warnings = fits(study, condition_table=path)
    assert found == fits(study, condition_table=FACTORS)[0] and set(found) == {"kind", "size"}
    assert any("'notes'" in text for text in warnings) == ("notes" in path.read_text())
