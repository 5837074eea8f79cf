import pandas as pd

from dame_nx.export.summary import Table


def test_users_text_stays_text():
    index = pd.Index(["[old]", "*new", "a<b|c>d", r"50% \input{x}"], name="my_terms")
    table = Table({"r_hat": 1.0, "kind": "x & y"}, index)
    lines = table.to_latex(column_format="l|rl").splitlines()
    assert lines[0] == r"\begin{tabular}{l|rl}" and lines[3].startswith(r"my\_terms")
    assert [line.split(" & ")[0] for line in lines[5:9]] == [
        "{[}old]",
        "{*}new",
        r"a\textless{}b\textbar{}c\textgreater{}d",
        r"50\% \textbackslash{}input\{x\}",
    ]
    assert lines[5].endswith(r"x \& y \\") and table.index.name == "my_terms"
    assert "& one" in table.to_latex(columns=["r_hat"], formatters={"r_hat": lambda _: "one"})
    assert "a<b|c>d" in table.to_latex(escape=False)
