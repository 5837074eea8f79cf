"""The schema is the one that docs/files.md states, and does not follow the classes' names."""

import dataclasses
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import dame_nx as dn
from dame_nx.export.storage import schema
from dame_nx.export.storage.encoding import Fields, pack, unpack
from dame_nx.export.storage.records import Field, Record

MANUAL = (Path(dn.__file__).parents[1] / "docs/files.md").read_text(encoding="utf-8")
RECORDS = {
    name.lower().replace("_", " "): record
    for name, record in vars(schema).items()
    if isinstance(record, Record)
}


@pytest.mark.parametrize("title", RECORDS)
def test_the_manual_states_each_record(title):
    def stated(name, field):
        if field.absent is Field._field_defaults["absent"]:
            return name
        return f"{name}={[] if isinstance(field.absent, np.ndarray) else field.absent!r}"

    (row,) = re.findall(rf"^\| {title} \|(.*?)\|", MANUAL, re.MULTILINE)
    assert re.findall("`(.*?)`", row) == [stated(*item) for item in RECORDS[title].fields.items()]


@pytest.mark.parametrize("title", RECORDS)
def test_no_field_of_a_class_is_left_out(title):
    record = RECORDS[title]
    stored = {field.attribute or name for name, field in record.fields.items()}
    apart = {"draws"} if title == "fit" else set()
    assert stored == set(inspect.signature(record.make).parameters) - apart


def test_a_file_outlives_a_renamed_class_a_renamed_field_and_a_new_field():
    before = dataclasses.make_dataclass("Before", ["size"])
    after = dataclasses.make_dataclass("After", ["length", ("colour", str, "today's default")])
    stored = pack(Record(before, {"size": Field(schema.WHOLE)}).write(before(3)))
    assert stored["description"].tobytes() == b'{"size": 3}'
    fields = {
        "size": Field(schema.WHOLE, attribute="length"),
        "colour": Field(schema.TEXT, absent="none"),
    }
    assert Record(after, fields).read(unpack(stored.get)) == after(3, "none")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (Fields(), "lacks the field 'kind'"),
        (Fields(kind=1), "int in the wrong place"),
        (Fields(kind="lagged", shape=1), "unknown field 'shape'"),
        ({"kind": "lagged"}, "dict in the wrong place"),
    ],
)
def test_a_record_must_have_its_own_fields(data, cause):
    with pytest.raises(ValueError, match=cause):
        schema.PAST.read(data)


@pytest.mark.filterwarnings("ignore:.*converged")
def test_the_manual_names_a_chains_state(tmp_path):
    path = tmp_path / "run.npz"
    dn.fit(dn.simulate(6, 2, seed=0)[0], draws=4, warmup=1, chains=1, checkpoint=path)
    with np.load(path) as stored:
        assert stored["dame_nx_checkpoint"] == 3
        names = {name.removeprefix("state/0/") for name in stored if name.startswith("state/")}
    assert names == set(re.findall("`(.*?)`", MANUAL.partition("### A chain's state")[2]))
