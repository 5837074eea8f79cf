import bz2
import csv
import datetime
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dame_nx as dn

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=100)
HEADER = "source,target,time,weight\n"
CLEAN = "source,target,time,weight,km\nCôte,NA,2020-01-15,1234.5,12\nNA,007,2020-02-03,-0.25,7\n"
JANUARY, FEBRUARY = datetime.date(2020, 1, 15), datetime.date(2020, 2, 3)
EXPECTED = {
    JANUARY: {frozenset(["Côte", "NA"]): {"weight": 1234.5, "km": 12}},
    FEBRUARY: {frozenset(["NA", "007"]): {"weight": -0.25, "km": 7}},
}


def read(content, nodes=None, **options):
    data = content if isinstance(content, bytes) else content.encode()
    return dn.read_csv(io.BytesIO(data), nodes=nodes and io.StringIO(nodes), **options)


def edges(graphs):
    return {
        time: {frozenset([u, v]): data for u, v, data in graph.edges(data=True)}
        for time, graph in graphs.items()
    }


def dated(first, second):
    return CLEAN.replace("2020-01-15", first).replace("2020-02-03", second)


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decomposed accent": CLEAN.replace("ô", "o\u0302"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"').replace("-0", "−0"),
    "title": "Weight by source and target over time\n\n" + CLEAN,
    "separator line": "sep=,\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",\n,,,,,\n  \n"),
    "stray spaces": CLEAN.replace("NA", '"NA"').replace(",", " , "),
    "spaces as separators": CLEAN.replace(",", "  "),
    "header case": CLEAN.replace("source,target,time,weight,km", "Source,Target,Time,Weight,KM"),
    "row names": "".join(f"{k or ''},{line}" for k, line in enumerate(CLEAN.splitlines(True))),
    "files joined": CLEAN.replace("12\n", "12\nsource,target,time,weight,km\n"),
    "day first": dated("15/01/2020", "03/02/2020"),
    "month first": dated("1/15/2020", "2/3/2020"),
    "dotted": dated("15.01.2020", "03.02.2020"),
    "month names": dated("15 Jan 2020", "3 Feb 2020"),
    "digits": dated("20200115", "20200203"),
    "midnight": dated("2020-01-15 00:00:00", "2020-02-03 00:00:00"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_gives_the_same_graphs(content, tmp_path):
    path = tmp_path / "pairs.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    assert edges(dn.read_csv(path)) == EXPECTED


def test_western_code_page_is_read_with_a_warning_and_others_are_asked_for():
    with pytest.warns(UserWarning, match="Line 2.*Côte.*cp1252"):
        assert edges(read(CLEAN.encode("cp1252"))) == EXPECTED
    russian = CLEAN.replace("Côte", "Россия").encode("cp1251")
    with pytest.raises(dn.InputError, match=r"Line 2.*encoding="):
        read(russian)
    assert "Россия" in read(russian, encoding="cp1251")[JANUARY]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Tromsø", "cp1252"), ("Gdańsk", "cp1250"), ("Muğla", "cp1254"), ("Müller", "cp850")],
)
def test_no_code_page_is_guessed_in_silence(name, encoding):
    content = f"{HEADER}{name},b,1,1\n".encode(encoding)
    with pytest.raises((dn.InputError, UserWarning), match=r"Line 2.*encoding="):
        read(content)
    assert name in read(content, encoding=encoding)[1]


def zipped(*members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in zip(("a.csv", "__MACOSX/._a.csv", "b.csv"), members, strict=False):
            archive.writestr(name, data)
    return file.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, lambda data: zipped(data, b"\0")]


@pytest.mark.parametrize("pack", PACKERS)
def test_packed_files_are_read_unless_damaged(pack):
    assert edges(read(pack(CLEAN.encode()))) == EXPECTED
    with pytest.raises(dn.InputError, match="damaged"):
        read(pack(CLEAN.encode())[:-9])


def test_a_long_cell_is_read_up_to_the_limit_and_then_refused_by_name():
    def file(length):
        return f"source,target,time,weight,note\né,b,1,1,{'x' * length}\n"

    assert len(read(file(2**17))[1].edges["é", "b"]["note"]) == 2**17
    with pytest.raises(dn.InputError, match=r"Line 2 .*limit of 131,072 characters"):
        read(file(2**17 + 1))
    with pytest.raises(dn.InputError, match="Line 2 is longer than the limit"):
        read(HEADER + "x" * 2**25)


@pytest.mark.parametrize("pack", PACKERS)
def test_a_file_is_refused_only_if_it_is_both_large_and_packed_beyond_belief(pack, monkeypatch):
    monkeypatch.setattr("dame_nx.readers.csv.text.MOST_UNPACKED", 1000)
    assert (
        len(read(pack((HEADER + "".join(f"a,{k},1,1\n" for k in range(500))).encode()))[1]) == 501
    )
    with pytest.raises(dn.InputError, match=r"unpacks to more than the limit.*unpack it first"):
        read(pack((CLEAN + "\n" * 10**6).encode()))


@pytest.mark.parametrize(
    ("content", "message", "cure", "expected"),
    [
        (
            HEADER + "a,b,01/02/2024,1\n",
            "'01/02/2024' in line 2.*date_format='%d/%m/%Y'",
            {"date_format": "%d/%m/%Y"},
            (datetime.date(2024, 2, 1), 1),
        ),
        (HEADER.replace(",", ";") + "a;b;1;1.234\n", "'1.234' in line 2.*decimal=",
         {"decimal": ","}, (1, 1234)),
        (HEADER + 'a,b,1,"1,234"\n', "'1,234' in line 2.*decimal=", {"decimal": ","}, (1, 1.234)),
        ("source,target,time,weight,id\na,b,1,5,1\nb,a,1,5,2\n", "line 2.*line 3.*columns=",
         {"columns": []}, (1, 5)),
    ],
)  # fmt: skip
def test_the_option_that_an_error_names_cures_it(content, message, cure, expected):
    with pytest.raises(dn.InputError, match=message):
        read(content)
    (time, graph), *_ = read(content, **cure).items()
    assert (time, graph.edges["a", "b"]["weight"]) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        ("from,to,time,weight\na,b,1,1\n", "source='source' is not a column.*'from'"),
        ("source,target,time,weight,weight\na,b,1,1,2\n", "two columns called 'weight'"),
        ("source target time weight\na b 1 1\na c  1\n", "Line 3.*3 value"),
        ("source target time weight\na b 1 x\na  c 1 x\nb c 1\n", "Line 4.*3 value"),
        (HEADER + "a,b,1,1\n#a,#b,x\n", "Line 3.*3 value"),
        (HEADER + "a,b,1,1,5\n", "Line 2.*5 value"),
        (HEADER + "a,b,1,1\na,c,1\n", "Line 3.*3 value"),
        (HEADER + 'a,b,1,"1\na,c,1,2\n', "Line 2.*quote"),
        (HEADER + "\na,b,1,#DIV/0!\n", "'#DIV/0!' in line 3"),
        (HEADER + "a,b,1,1e999\n", "line 2.*not a finite number"),
        (HEADER + 'a,b,1,1.5\na,c,1,2.5\nb,c,1,"2,5"\n', "'2,5' in line 4"),
        (HEADER + "a,b,1,1\nTotal,,1,1\n", "empty in line 3"),
        (HEADER + "a,b,1990,1\na,b,199O,1\n", "'199O' in line 3"),
        (HEADER + "a,b,2020-01-01,1\na,b,2020-02-30,1\n", "'2020-02-30' in line 3"),
        (HEADER + "a,b,1,1\nb,a,1,2\n", "1 in line 2 but 2 in line 3"),
        pytest.param(
            (HEADER + "é,b,1,1\n" * 30_000).encode() + b"\xe9,c,1,1\n",
            "Line 30002.*encoding=",
            id="stray byte",
        ),
        (HEADER[:-1] + ',note\na,b,1,1,"open\na,c,1,1,"shut"\n', "Line 2.*quote"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged"),
        pytest.param(zipped(b"a", b"b", b"c"), "workbook", id="archive"),
    ],
)
def test_bad_files_are_refused_by_line(content, message):
    with pytest.raises(dn.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,b,1,1,3\na,c,1,1,4\nb,c,1,1,about 5\n", "'about 5' in line 4.*kept as text"),
        ("USA,b,1,1,3\nusa,c,1,1,4\n", "'usa' in line 3.*'USA'"),
        ("a,b,43845.5,1,3\n", "spreadsheet's day number"),
        ("1.2E+11,b,1,1,3\n", "spreadsheet"),
    ],
)
def test_suspect_values_are_kept_with_a_warning(rows, message):
    with pytest.warns(UserWarning, match=message):
        read("source,target,time,weight,km\n" + rows)


def test_the_weights_show_the_decimal_mark_of_other_columns():
    graph = read("source;target;time;weight;km\na;b;1;0,5;1.234\n")[1]
    assert graph.edges["a", "b"] == {"weight": 0.5, "km": 1234}


def test_types_of_attributes():
    header = "source,target,time,weight,ally,code,region,km\n"
    graph = read(header + "a,b,1,NA,TRUE,01,NA,NA\na,c,1,2,FALSE,20,EU,3\n")[1]
    assert pd.isna(graph.edges["a", "b"].pop("weight"))
    assert graph.edges["a", "b"] == {"ally": True, "code": "01", "region": "NA"}
    assert graph.edges["a", "c"]["km"] == 3


@pytest.mark.parametrize(
    "nodes",
    [
        "id,age\n1,30\n2,40\n3,50\n",
        "age;person\n50;3\n30;1\n40;2\n",
        "People\n\nid,age\n1.0,30\n2.0,40\n3.0,50\n",
        '"","age"\n"1",30\n"2",40\n"3",50\n',
        '"","person","age"\n"1",3,50\n"2",1,30\n"3",2,40\n',
    ],
)
def test_node_file_matches_quoted_labels(nodes):
    graph = read(HEADER + '"1","2",0,1\n', nodes)[0]
    assert dict(graph.nodes(data=True)) == {1: {"age": 30}, 2: {"age": 40}, 3: {"age": 50}}


def test_one_label_that_is_not_an_integer_keeps_all_as_text():
    assert set(read(HEADER + "1,7,0,1\n", "id\n1\n7\n007\n")[0]) == {"1", "7", "007"}


@pytest.mark.parametrize(
    ("nodes", "message"),
    [
        ("a,30\nb,40\n", "add a header"),
        ("id,age\na,30\nb,40\nTotal,70\n", "line 4 is a total"),
        ("Who,Values\nid,age\na,30\nb,40\n", "Line 2.*second header"),
        ("id,age\nx,30\n", "spell the labels alike"),
    ],
)
def test_bad_node_files_are_refused(nodes, message):
    with pytest.raises(dn.InputError, match=message):
        read(HEADER + "a,b,0,1\n", nodes)


LABELS = st.sampled_from(["NA", "007", "7", "nan", "a,b", "x;y", 'say "hi"', "Côte", "中国", "a b"])


@SEEDED
@given(
    rows=st.dictionaries(
        st.tuples(st.frozensets(LABELS, min_size=2, max_size=2), st.integers(1990, 1993)),
        st.floats(-1e12, 1e12),
        min_size=1,
    ),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.booleans(),
    order=st.permutations(range(4)),
)
def test_any_dialect_reads_back_or_is_called_ambiguous(
    rows, separator, mark, encoding, end, quoting, title, order
):
    file, expected = io.StringIO(), {}
    writer = csv.writer(file, delimiter=separator, lineterminator=end, quoting=quoting)
    table = [["source", "target", "time", "weight"]]
    for (pair, time), weight in rows.items():
        table.append([*sorted(pair), time, repr(weight).replace(".", mark)])
        expected.setdefault(time, {})[pair] = {"weight": weight}
    writer.writerows([["Trade, by year"], []] * title + [[row[k] for k in order] for row in table])
    data = file.getvalue().encode(encoding)
    try:
        graphs = read(data)
    except dn.InputError as error:
        assert "is ambiguous: pass decimal=" in str(error)
        graphs = read(data, decimal=mark)
    assert edges(graphs) == expected
    assert list(graphs) == sorted(expected)


@SEEDED
@given(
    dates=st.sets(st.dates(datetime.date(1900, 1, 1), datetime.date(2099, 1, 1)), min_size=1),
    pattern=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%Y%m%d"]),
)
def test_dates_are_never_misread(dates, pattern):
    content = HEADER + "".join(f"a,b,{date.strftime(pattern)},1\n" for date in sorted(dates))
    try:
        graphs = read(content)
    except dn.InputError:
        assert "/" in pattern and all(date.day <= 12 for date in dates)
        graphs = read(content, date_format=pattern)
    assert list(graphs) == sorted(dates)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("pairs", "nodes", "options", "shape"),
    [
        ("coldwar_dyads", "coldwar_nodes", ("source", "target", "year", "relation"), (8, 66)),
        ("comtrade_machinery", None, ("exporter", "importer", "year", "growth"), (10, 30)),
        ("dutchcollege_dyads", "dutchcollege_nodes",
         ("source", "target", "week", "rating"), (7, 32)),
        ("lazega_friendship", "lazega_nodes", ("source", "target", None, None), (1, 71)),
    ],
)  # fmt: skip
def test_real_panels(data_dir, pairs, nodes, options, shape):
    directed = pairs != "coldwar_dyads"
    pairs, nodes = data_dir / f"{pairs}.csv", nodes and data_dir / f"{nodes}.csv"
    graphs = dn.read_csv(pairs, *options, nodes=nodes, directed=directed)
    table = pd.read_csv(pairs)
    assert [len(graph) for graph in graphs.values()] == [shape[1]] * shape[0]
    assert sum(graph.number_of_edges() for graph in graphs.values()) == len(table)
    total = table[options[3]].sum() if options[3] else len(table)
    assert sum(graph.size("weight") for graph in graphs.values()) == pytest.approx(total)
    frame = pd.read_csv(nodes) if nodes else None
    for time, graph in dn.from_pandas(table, *options, nodes=frame, directed=directed).items():
        assert dict(graph.nodes(data=True)) == dict(graphs[time].nodes(data=True))
        assert graph.adj == graphs[time].adj


def test_columns_chooses_and_spells_the_attributes():
    graph = read("source,target,time,weight,KM,id\na,b,1,5,7,1\n", columns=["km"])[1]
    assert graph.edges["a", "b"] == {"weight": 5, "km": 7}
    with pytest.raises(dn.InputError, match="'miles' is not a column"):
        read(CLEAN, columns=["miles"])


@pytest.mark.parametrize(
    "label", ["007", " 07", '"07"', "+7", "-0", "7.5", "1e3", "9" * 20, "True"]
)
def test_an_id_among_integers_stays_as_typed(label):
    graph = read(f"{HEADER}7,8,1,1\n{label},8,1,1\n")[1]
    assert set(graph) == {"7", "8", label.strip(' "')}


def test_stray_quotes_do_not_hide_an_ids_leading_zeros():
    graph = read('source,target,time,weight,note\n7,8,1,1,a"b"\n007,8,1,1,c\n')[1]
    assert set(graph) == {"7", "8", "007"} and graph["7"]["8"]["note"] == 'a"b"'


@pytest.mark.parametrize("marked", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_outranks_the_encoding_that_another_file_needs(marked):
    assert edges(read(CLEAN.encode(marked), encoding="cp1250")) == EXPECTED
