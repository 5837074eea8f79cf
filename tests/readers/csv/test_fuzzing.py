"""Damaged files are read or refused, and alike whether or not their lines are checked."""

import gzip
import io
import random
import warnings

import pytest

import dame_nx as dn
from dame_nx.readers.csv import sheet, text

NAMES = ["source", "target", "time"]
FILES = [
    ('source,target,time,weight,km\nCôte,NA,2020-01-15,1.5,12\n"x, y",007,2020-02-03,-2,7\n', {}),
    (
        "source;target;time;weight\n1;2;15/01/2020 10:00;1,5\n2;3;16/01/2020 11:00;2\n",
        {"every": "week"},
    ),
    ("source\ttarget\ttime\tweight\n1\t2\t1990\t3\n10\t2\t1991\t4\n", {"repeats": "last"}),
    (
        "# log\n1 2 1600000000 a b\n2 1 1600000000.5 b a\n1 3 1600090000 a c\n",
        {"names": [*NAMES, "i", "j"], "weight": None, "time_unit": "s", "every": "day"}
        | {"node_columns": {"role": ("i", "j")}},
    ),
    (
        "1,1,2020-01-01T10:00+01:00\n1,2,2020-03-01T10:00+01:00\n",
        {"names": NAMES, "weight": None, "every": "month", "two_mode": True},
    ),
]
NODES = "id,time,gdp\nCôte,2020-01-15,1.5\nNA,2020-02-03,2\n"
NOISE = [*',;\t|"\n\r .-+0019#%e/:é\0\xa0', '""', "NA", "9" * 25, "1e999", "\n\n", ",,,,\n", "inf"]


def damaged(content, rng):
    data = content.encode()
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(len(data) // 3 * (rng.random() < 0.8), len(data))
        noise = rng.randbytes(2) if rng.random() < 0.05 else rng.choice(NOISE).encode()
        data = data[:start] + noise + data[start + rng.choice([0, 0, 1, 1, 5]) :]
    return data


def outcome(data, nodes=None, **options):
    """The graphs in full, or the message of their refusal. Any other error fails the test."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            graphs = dn.read_csv(io.BytesIO(data), nodes=nodes and io.BytesIO(nodes), **options)
    except dn.InputError as error:
        return str(error)
    return [repr((t, g.nodes(data=True), g.edges(data=True))) for t, g in graphs.items()]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(len(FILES)))
def test_only_lines_that_need_no_check_are_spared_it(seed, monkeypatch):
    rng, (content, options) = random.Random(seed), FILES[seed]
    files = [damaged(content, rng) for _ in range(60)]
    usual = [outcome(data, **options) for data in files]
    assert {type(one) for one in usual} == {str, list}
    monkeypatch.setattr(sheet.Sheet, "_plain", lambda *_: None)
    assert [outcome(data, **options) for data in files] == usual


def test_a_quoted_value_may_span_blocks(monkeypatch):
    rows = [f'{k},b,1,1,"one\n# two\n\nthree ""{k}"""\n' for k in range(80)]
    data = ("source,target,time,weight,note\n" + "".join(rows)).encode()
    whole = outcome(data), outcome(data + b"a,b\n")
    assert 'one\\n# two\\n\\nthree "79"' in whole[0][0] and "Line 322" in whole[1]
    monkeypatch.setattr(text, "BLOCK", 37)
    assert (outcome(data), outcome(data + b"a,b\n")) == whole


@pytest.mark.filterwarnings("error")
def test_damaged_node_files_and_archives_are_read_or_refused():
    rng, pairs = random.Random(0), FILES[0][0].encode()
    assert {type(outcome(pairs, damaged(NODES, rng))) for _ in range(60)} == {str, list}
    packed, expected = gzip.compress(pairs, mtime=0), outcome(pairs)
    for k in range(2, len(packed)):
        found = outcome(packed[:k] + bytes([packed[k] ^ 1 << k % 8]) + packed[k + 1 :])
        assert found == expected or "packed file is damaged" in found
