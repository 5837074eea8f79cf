"""Fits get mailed around: an edited file is refused, or else is safe to use."""

import random
import shutil
import tracemalloc

import h5py
import numpy as np
import pytest

import dame_nx as dn
from tests.export.storage import editing
from tests.export.storage.editing import description, put, record
from tests.export.storage.make_fixture import PATH

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
BETA = "posterior/beta"


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    current = tmp_path_factory.mktemp("original") / "fit.nc"
    dn.load(PATH).save(current)
    return {1: PATH, 3: current}


@pytest.fixture(params=[1, 3])
def original(request, originals):
    return originals[request.param]


@pytest.fixture
def path(original, tmp_path):
    return shutil.copyfile(original, tmp_path / "edited.nc")


def assert_refused(path, cause):
    tracemalloc.start()
    try:
        with pytest.raises(dn.InputError, match=f"has been edited.*{cause}"):
            dn.load(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_an_edit_that_changes_nothing_loads(path, original):
    with description(path), h5py.File(original) as file:
        beta = file[BETA][...]
    with h5py.File(path, "r+") as file:
        put(file, BETA, beta)
    assert dn.load(path).posterior.identical(dn.load(original).posterior)


@pytest.mark.parametrize("name", [BETA, "dame_nx/description"])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"shape": (2, 10**8, 3, 2), "chunks": (1, 10, 3, 2)}, "claims 9,600,000,000 bytes"),
        ({"shape": (2, 10**8, 3, 2)}, "claims"),
        ({"shape": (2, 20, 3, 2)}, "claims"),
        ({"data": np.zeros(10**6), "compression": "gzip"}, "compressed"),
        ({"data": np.zeros(10), "scaleoffset": 2}, "filtered"),
        ({"data": ["text"], "dtype": h5py.string_dtype()}, "does not hold numbers"),
    ],
)
def test_a_variable_must_be_plain_numbers_that_are_all_there(path, name, options, cause):
    with h5py.File(path, "r+") as file:
        del file[name]
        file.create_dataset(name, **{"dtype": float} | options)
    assert_refused(path, cause)


def test_a_chunk_that_is_shorter_than_its_checksum_is_refused(path):
    with h5py.File(path, "r+") as file:
        del file[BETA]
        beta = file.create_dataset(BETA, (2,), float, chunks=(1,), fletcher32=True)
        beta.id.write_direct_chunk((0,), bytes(2))
        beta.id.write_direct_chunk((1,), bytes(22))
    assert_refused(path, "parts of beta are missing")


@pytest.mark.parametrize("way", ["raw", "virtual", "link", "linked group", "soft link"])
def test_no_other_file_is_read(path, original, tmp_path, way):
    other = str(shutil.copyfile(original, tmp_path / "private.nc"))
    with h5py.File(path, "r+") as file:
        shape = file[BETA].shape
        del file[BETA]
        if way == "raw":
            file.create_dataset(BETA, shape, float, external=[(other, 0, 10**4)])
        elif way == "virtual":
            layout = h5py.VirtualLayout(shape, float)
            layout[...] = h5py.VirtualSource(other, BETA, shape)
            file.create_virtual_dataset(BETA, layout)
        elif way == "link":
            file[BETA] = h5py.ExternalLink(other, BETA)
        elif way == "linked group":
            put(file, "posterior", h5py.ExternalLink(other, "posterior"))
        else:
            file["elsewhere"] = h5py.ExternalLink(other, "posterior")
            file[BETA] = h5py.SoftLink("/elsewhere/beta")
    assert_refused(path, "another file|link to somewhere else")


@pytest.mark.parametrize(
    "label",
    [
        ["Fraction", "1e999999999"],
        ["Fraction", "9" * 10**5],
        ["Decimal", "1e999999999"],
        ["numpy", "<M8[0s]", "0100000000000000"],
        ["numpy", "<U999999999", ""],
        ["numpy", "|O", "0100000000000000"],
        ["datetime", "2020-01-01T00:00:00+00:00", "../elsewhere"],
        ["array", "<f8", [10**9]],
        ["eval", {"source": "1"}],
        None,
        1,
    ],
    ids=lambda label: str(label)[:30],
)
def test_a_label_that_fit_could_not_have_saved_is_refused(path, label):
    with description(path) as document:
        record(document, "Panel")["nodes"][2] = label
    assert_refused(path, "")


@pytest.mark.parametrize("depth", [200, 10**5])
def test_deep_nesting_is_refused(path, depth):
    text = '{"samples": ' + '["tuple", ' * depth + "0" + "]" * depth + "}"
    with h5py.File(path, "r+") as file:
        put(file, "dame_nx/description", np.frombuffer(text.encode(), np.uint8))
    assert_refused(path, "too deeply|recursion")


@pytest.mark.parametrize(
    ("tag", "field", "value"),
    [
        ("Model", "rank", 2),
        ("Model", "rank", 10**9),
        ("Model", "family", "ordinal"),
        ("Model", "family", "count"),
        ("Panel", "structure", "directed"),
        ("Panel", "first_mode", 2),
        ("Panel", "covariates", ["tuple"]),
        ("Panel", "time_unit", "7"),
        ("Samples", "thin", 0),
        ("Scaling", "outcome_scale", 0.0),
    ],
)
def test_parts_that_disagree_are_refused(path, tag, field, value):
    with description(path) as document:
        record(document, tag)[field] = value
    assert_refused(path, "")


def test_draws_of_the_wrong_shape_are_refused(path):
    with h5py.File(path, "r+") as file:
        put(file, "posterior/u", file["posterior/u"][:, :, :, 1:])
    assert_refused(path, "draws of u")


@pytest.mark.parametrize("key", [-1, 0, 6, 1 << 32, 2**62])
def test_a_pair_outside_the_panel_is_refused(originals, tmp_path, key):
    path = shutil.copyfile(originals[3], tmp_path / "edited.nc")
    keys = dn.load(path)._samples.panel.outcomes[0].keys
    with h5py.File(path, "r+") as file:
        pool = file["dame_nx/arrays"][...]
        pool.view(np.int64)[pool.tobytes().index(keys.tobytes()) // 8 + len(keys) - 1] = key
        put(file, "dame_nx/arrays", pool)
    assert_refused(path, "outcomes")


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    "change", [editing.change_description, editing.change_array, editing.change_bytes]
)
def test_a_random_change_is_refused_or_harmless(path, original, change):
    draws, refused = dn.load(original)._samples.draws, 0
    for seed in range(15):
        change(shutil.copyfile(original, path), random.Random(seed))
        try:
            result = dn.load(path)
            for name, values in result._samples.draws.items():
                np.testing.assert_array_equal(values, draws[name])
            assert len(result.graphs) == 3
            assert result.extend(1, progress=False).posterior.sizes["draw"] == 21
        except dn.InputError:
            refused += 1
    assert refused
