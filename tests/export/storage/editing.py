"""Change a saved fit as a person with an HDF5 library could."""

import contextlib
import json

import h5py
import numpy as np

ODD_VALUES = [
    None, True, -1, 0, 1, 3, 10**12, 0.5, "", "two-mode", "count", {}, [], ["tuple"], ["dict"],
    ["float", "nan"], ["float", "inf"], ["array", "<f8", [2]], ["array", "<i8", [0]], "<i8", "|O",
]  # fmt: skip


def put(file, name, values):
    del file[name]
    file[name] = values


@contextlib.contextmanager
def description(path):
    """The file's JSON document, which is written back."""
    with h5py.File(path, "r+") as file:
        document = json.loads(file["dame_nx/description"][...].tobytes())
        yield document
        put(file, "dame_nx/description", np.frombuffer(json.dumps(document).encode(), np.uint8))


def record(form, tag):
    """The fields of the first record of this type, in a file of any version."""
    if fit := form.get("fit"):
        return {"samples": fit, **fit, **fit["model"]}[tag.lower()]
    return next(
        holder[key][1]
        for holder, key in places(form)
        if isinstance(holder[key], list) and holder[key][:1] == [tag]
    )


def places(form):
    """Every (list or dict, key) in a JSON document."""
    if isinstance(form, list | dict):
        for key in range(len(form)) if isinstance(form, list) else form:
            yield form, key
            yield from places(form[key])


def change_description(path, random):
    with description(path) as document:
        spots = list(places(document))
        (holder, key), (other, its_key) = random.choices(spots, k=2)
        action = random.random()
        if action < 0.15:
            del holder[key]
        elif action < 0.3:
            holder[key] = json.loads(json.dumps(other[its_key]))
        else:
            holder[key] = random.choice(ODD_VALUES)


def change_array(path, random):
    with h5py.File(path, "r+") as file:
        name = random.choice(sorted(set(file["dame_nx"]) - {"description"}))
        values = file["dame_nx"][name][...]
        if name == "arrays":
            values = values.view(random.choice([np.float64, np.int64]))
        odd = [np.nan, np.inf, -1, 0, 1e300] if values.dtype.kind == "f" else [0, 1, 77, 255]
        values[random.randrange(len(values))] = random.choice(odd)
        put(file, f"dame_nx/{name}", values.view(file["dame_nx"][name].dtype))


def change_bytes(path, random):
    content = bytearray(path.read_bytes())
    used = np.flatnonzero(content)
    for _ in range(random.choice([1, 4, 30])):
        content[random.choice(used)] = random.choice([0, 255, random.randrange(256)])
    path.write_bytes(content)
