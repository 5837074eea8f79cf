"""Writes second_release.zip: the interface, saved fits and checkpoints of commit 71ee357.

It runs under that commit alone, whose files stand for those that users have:

    git worktree add ../release 71ee357
    PYTHONPATH=../release python tests/release/record.py

That commit's own copy of this script wrote first_release.zip, under commit 4a31fb8.
"""

import json
import tempfile
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import cases
import numpy as np

import dame_nx as dn
from dame_nx.engines.runtime import runner
from dame_nx.engines.runtime.segment import Segment

BATCH, BATCHES = 100, 20


def posterior_medians(result):
    """The medians of a long run, and the standard errors of the medians of BATCH draws a chain."""
    start = result.posterior.sizes["draw"]
    draws = cases.monitored(result.extend(BATCH * BATCHES, progress=False), start)
    batches = np.median(np.split(draws, BATCHES, axis=1), axis=(1, 2))
    return np.median(draws, axis=(0, 1)).tolist(), batches.std(axis=0, ddof=1).tolist()


def interrupted(name, path):
    """The result of pressing Ctrl-C half-way through the draws."""
    add = runner.Chains.add

    def add_until_half(chains, *arguments):
        add(chains, *arguments)
        if chains.common >= BATCH:
            raise KeyboardInterrupt

    with (
        mock.patch.object(runner.Chains, "add", add_until_half),
        mock.patch.object(runner, "can_fork", bool),
        mock.patch.object(runner, "Segment", lambda *given: Segment(*given[:-1], 0.0)),
    ):
        return cases.fit(name, checkpoint=path, **cases.CHECKPOINTS[name])[1]


def record(folder):
    expected = {"signatures": cases.signatures(), "fits": {}, "checkpoints": {}}
    for name in cases.FITS:
        cases.fit(name)[1].save(folder / f"{name}.nc")
        result = dn.load(folder / f"{name}.nc")
        medians, errors = posterior_medians(result)
        expected["fits"][name] = {
            "shapes": cases.shapes(result),
            "values": cases.values(result),
            "structure": cases.structure(result),
            "medians": medians,
            "errors": errors,
        }
    for name in cases.CHECKPOINTS:
        result = interrupted(name, folder / f"{name}.npz")
        expected["checkpoints"][name] = result.posterior["tau"][..., 0].to_numpy().tolist()
    (folder / "expected.json").write_text(json.dumps(expected, indent=1))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(__file__).with_name("second_release.zip")
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder))
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
            for path in sorted(Path(folder).iterdir()):
                archive.write(path, path.name)
