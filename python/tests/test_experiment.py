"""Experiments and their results."""

import csv
import json
import random
import sys
from pathlib import Path

import pytest

import francis

RELEASED = Path(__file__).parents[2] / "tests/released/files"


def test_the_releases_results_load_as_rows_and_as_frames():
    results = francis.Results(RELEASED)
    first = results.rows("flows")[0]
    assert (first["src"], first["bytes"], first["finished"]) == ("h1", 2049, True)
    flows, runs = results.frame("flows"), results.frame("runs")
    assert flows["fct_ms"][0] == 29.663743 and flows["finished"].dtype == bool
    assert runs["flows"].sum() == len(flows)
    with pytest.raises(francis.FrancisError, match="have runs, groups, flows, throughput"):
        results.rows("links")


def test_rows_need_no_pandas(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    results = francis.Results(RELEASED)
    assert results.rows("throughput")[0]["time_s"] == 0.1
    with pytest.raises(ImportError, match="needs pandas"):
        results.frame("flows")


@pytest.mark.parametrize("text", [None, "", "[]", '{"format": 2}', "[" * 100_000], ids=range(5))
def test_what_is_no_result_is_refused(tmp_path, text):
    if text is not None:
        (tmp_path / "results.json").write_text(text)
    with pytest.raises(francis.FrancisError, match=r"results\.json"):
        francis.Results(tmp_path)


def test_names_stay_text_and_numbers_keep_their_values(tmp_path):
    draw = random.Random(1)
    names = ["1", "1e3", "NA", "true", "", 'a,"b"', "é\n"]
    rows = [
        {"lb": draw.choice(names), "bytes": draw.getrandbits(63), "mbit": draw.choice([None, it])}
        for it in (draw.expovariate(1) for _ in range(200))
    ]
    (tmp_path / "results.json").write_text('{"format": 1}')
    with (tmp_path / "flows.csv").open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    assert francis.Results(tmp_path).rows("flows") == rows


def test_an_experiment_file_runs(tmp_path):
    file = tmp_path / "x.json"
    flow = {"from": "h0", "to": "h1", "size": "30kB"}
    content = {"version": 1, "topology": "leafspine:2x1x1", "duration": "100ms", "tcp": [flow]}
    file.write_text(json.dumps(content))
    results = francis.run(file, out=tmp_path / "out", repeat=2)
    assert [row["received"] for row in results.rows("flows")] == [30_000, 30_000]
    with pytest.raises(francis.FrancisError, match="never overwritten"):
        francis.run(file, out=tmp_path / "out")
