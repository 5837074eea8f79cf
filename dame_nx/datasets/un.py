"""The United Nations voting network of Kim, Niu, Hunter and Cao."""

import hashlib
import io
import os
from pathlib import Path

import networkx as nx
import numpy as np

from dame_nx.model.errors import InputError

_FILE = "UNdatafull.RData"
_URL = (
    "https://raw.githubusercontent.com/bomin8319/DAME_old/"
    f"b72f15747fee5c5b06a82c91c314ac9242caaf3c/{_FILE}"
)
_SHA256 = "f89ff2a0fb8912b3cea2818ed520d55739eeb396ce131138cdca28aca6846e0d"
_COVARIATES = (
    "log_distance",
    "polity_difference",
    "alliance",
    "trade_dependence",
    "common_language",
)
_ABSENCES = {
    "PRK": range(1983, 1991),
    "ROK": range(1983, 1991),
    "RUS": range(1983, 1992),
    "IRQ": range(1995, 2004),
}


def un_voting(path: str | os.PathLike[str] | None = None) -> dict[int, nx.Graph]:
    """Agreement among 97 countries on important UN General Assembly votes, 1983 to 2014.

    Parameters
    ----------
    path : path, optional
        The file ``UNdatafull.RData``, or its folder. By default it is looked for in the folder
        that the environment variable ``DAME_NX_DATA`` names, and otherwise downloaded (3 MB)
        once into the user's cache.

    Returns
    -------
    dict
        ``{year: networkx.Graph}``. Each graph is complete on that year's countries. An edge's
        ``weight`` is the percentage of agreement, or nan if the two cast no vote together. Its
        other attributes are ``log_distance``, ``polity_difference``, ``alliance``,
        ``trade_dependence`` and ``common_language``.

    Notes
    -----
    The data are those of Kim, Niu, Hunter and Cao, with votes from Voeten. As in their paper,
    PRK and ROK are absent until 1990, RUS until 1991 and IRQ from 1995 to 2003, and unknown trade
    (382 observed pairs) is set to 0. West Germany and Germany are GFR, the paper's GMY.

    Examples
    --------
    >>> import dame_nx as dn
    >>> graphs = dn.datasets.un_voting()  # doctest: +SKIP
    >>> len(graphs[2014])  # doctest: +SKIP
    97
    """
    import rdata

    file = _find(path)
    content = file.read_bytes()
    if hashlib.sha256(content).hexdigest() != _SHA256:
        raise InputError(f"{file} is damaged, or is not {_FILE}: its SHA-256 differs. {_advice()}")
    arrays = rdata.read_rda(io.BytesIO(content))["UNdatafull"]
    years, countries = (arrays["Y"].coords[axis].values.tolist() for axis in ("dim_0", "dim_1"))
    values = np.concatenate([arrays["Y"].values[..., None], arrays["X"].values[..., 1:6]], -1)
    values[np.isnan(values)] = np.nan  # R's own NA makes arithmetic warn
    values[..., 0] *= 100
    names = ("weight", *_COVARIATES)
    trade = values[..., names.index("trade_dependence")]
    trade[np.isnan(trade)] = 0.0

    graphs = {}
    for year, table in zip(map(int, years), values, strict=True):
        present = np.array([year not in _ABSENCES.get(country, ()) for country in countries])
        rows, columns = np.nonzero(np.triu(np.outer(present, present), 1))
        graph = graphs[year] = nx.Graph(time=year)
        graph.add_nodes_from(countries[i] for i in np.flatnonzero(present))
        graph.add_edges_from(
            (countries[i], countries[j], dict(zip(names, row, strict=True)))
            for i, j, row in zip(rows, columns, table[rows, columns].tolist(), strict=True)
        )
    return graphs


def _find(path: str | os.PathLike[str] | None) -> Path:
    if path is not None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the path of {_FILE} or its folder, not {path!r}.")
        file = _file_at(path)
        if not file.is_file():
            raise InputError(f"There is no file {file}. {_advice()}")
        return file
    folder = os.environ.get("DAME_NX_DATA")
    if folder and _file_at(folder).is_file():
        return _file_at(folder)

    import pooch

    try:
        return Path(pooch.retrieve(_URL, f"sha256:{_SHA256}", _FILE, pooch.os_cache("dame_nx")))
    except (OSError, ValueError) as error:  # no network or cache; a wrong hash
        looked = f"is not in DAME_NX_DATA ({folder}) and " if folder else ""
        raise InputError(
            f"{_FILE} {looked}could not be downloaded. {_advice()} The cause: {error}"
        ) from error


def _file_at(path: str | os.PathLike[str]) -> Path:
    place = Path(path).expanduser()
    return place / _FILE if place.is_dir() else place


def _advice() -> str:
    return f"Get it from {_URL} and pass its path, or set DAME_NX_DATA to its folder."
