import re
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from mspd_pipeline.report.asset_graph import lay_out
from mspd_pipeline.report.documents import write_documents
from mspd_pipeline.report.lineage import Lineage, write_lineage
from mspd_pipeline.store.tables import read_parquet, write_table
from mspd_pipeline_tests.report.made_up import draw_figures

MARKUP = '<script>alert("{{ 7 * 7 }}")</script>'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.ids, self.links, self.parts = set(), [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.ids += [value for name, value in attributes if name == "id"]
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.parts.append(data)

    def is_self_contained(self):
        places = {f"#{name}" for name in self.ids}
        inside = all(link in places or link.startswith("data:image/png") for link in self.links)
        return inside and len(places) == len(self.ids) and not self.tags & {"script", "link", "iframe"}


@pytest.fixture
def results(tiny_folder, tmp_path):
    return shutil.copytree(tiny_folder / "results", tmp_path / "results")


def change(results, name, edit):
    write_table(results, name, edit(read_parquet(results / "tables" / f"{name}.parquet")))


def rewritten(results):
    write_documents(results, results)
    return Page(results / "report.html")


def test_the_demo_report_is_self_contained_and_shows_every_figure(demo_folder):
    results = demo_folder / "results"
    page = Page(results / "report.html")
    assert page.is_self_contained()
    assert sum(link.startswith("data:") for link in page.links) == len(list(results.glob("figures/*.png")))
    assert all(
        (results / name).exists()
        for name in re.findall(r"\b\w+\.csv", page.text.split("Files, versions and settings")[0])
    )
    order = ["The data are simulated", "What is the provision", "Can it be trusted", "Why did it move"]
    order += ["The study's three models", "PD term-structures", "The provision in detail"]
    assert sorted(order, key=page.text.index) == order
    assert str(demo_folder) not in page.text
    assert not re.search(r"\b(nan|inf)\b|(?<!\. )None\b(?! has been)", page.text)


def test_a_tiny_book_is_told_what_could_not_be_fitted_or_judged(tiny_folder):
    text = Page(tiny_folder / "results" / "report.html").text
    assert "too few defaults" in text
    assert "No regression could be fitted" in text
    assert "mspd backtest --cutoff" in text


def test_the_page_and_the_workbook_depend_on_the_results_alone(results, tiny_folder):
    rewritten(results)
    for name in ("report.html", "allowance.xlsx"):
        assert (results / name).read_bytes() == (tiny_folder / "results" / name).read_bytes()


def test_frozen_models_date_their_diagnostics(results):
    change(results, "model_version", lambda table: table.assign(last_month="2021-06"))
    change(results, "run", lambda table: table.assign(simulated=False))
    text = rewritten(results).text
    assert "dates from the fit, on data to 2021-06" in text
    assert "The data are simulated" not in text


def test_users_text_stays_text_and_folders_stay_private(results):
    change(results, "input_levels", lambda table: table.assign(level=MARKUP))
    change(results, "input_files", lambda table: table.assign(file="/home/someone/loans.csv"))
    note = {"level": "attention", "note": f"/home/someone/loans.csv has {MARKUP}", "asset": "book_summary"}
    write_table(results, "notes", pd.DataFrame([note]))
    with (results / "settings.toml").open("a", encoding="utf-8") as settings:
        settings.write(f"# {MARKUP}\n")
    page = rewritten(results)
    assert page.is_self_contained()
    assert f"loans.csv has {MARKUP}" in page.text
    assert "someone" not in page.text


@pytest.mark.parametrize("damage", ["no rows", "no numbers"])
def test_results_without_figures_in_them_give_a_page_with_nothing_green(results, damage):
    whole = {"data_summary", "model_version", "run", "transition_matrix", "transition_rates", "input_files"}
    tables = {}
    for path in (path for path in results.glob("tables/*.parquet") if path.stem not in whole):
        table = read_parquet(path)
        blank = dict.fromkeys(table.select_dtypes("float").columns, np.nan)
        gone = damage == "no rows" or not blank or path.stem in ("backtest_verdict", "forecast_outcomes")
        tables[path.stem] = table.iloc[:0] if gone else table.assign(**blank)
        write_table(results, path.stem, tables[path.stem])
    draw_figures(tables, results / "figures")
    assert rewritten(results).text.count("Passed (0)") == 2


def assets(status="fresh", **deps):
    shared = dict.fromkeys(
        ["group", "description", "data_version", "code_version", "run_id", "created"], MARKUP
    )
    shared |= {"sql": ["states"], "monthly": False, "frozen": False, "status": status}
    return pd.DataFrame([shared | {"asset": name, "deps": own} for name, own in deps.items()])


@pytest.mark.parametrize("problems", [[], [MARKUP]])
def test_the_lineage_page_gives_its_verdict_first_and_links_inputs_to_their_sql(tmp_path, problems):
    lineage = Lineage(
        about={"Seed": "1"},
        problems=problems,
        notes=[MARKUP],
        assets=assets(panel=[], features=["panel"]),
        inputs=pd.DataFrame(
            [{"input": MARKUP, "models": ["P"], "meaning": "", "sources": [MARKUP], "sql": ["states"]}]
        ),
        files=pd.DataFrame([{"kind": "panel", "file": MARKUP, "months": "2020-01", "sha256": "ab12"}]),
        months=pd.DataFrame([{"month": "2020-01", "rows": 1200, "version": "cd34", "files": MARKUP}]),
        queries={"states": "select 1 where a <b"},
    )
    write_lineage(lineage, tmp_path / "lineage.html")
    page = Page(tmp_path / "lineage.html")
    assert page.is_self_contained()
    assert page.text.index("The audit failed" if problems else "The audit passed") < page.text.index("Seed")
    assert ("The audit passed" in page.text) == (not problems)
    assert page.links.count("#sql-states") == 3
    assert "select 1 where a <b" in page.text


def test_the_graph_puts_assets_below_their_sources_without_overlap_or_implied_edges():
    graph = lay_out(assets(a=[], b=["a"], c=["a"], d=["a", "b", "c"]))
    a, b, c, d = graph.nodes
    assert a.y < b.y == c.y < d.y
    assert abs(b.x - c.x) > graph.node_width
    assert len(graph.edges) == 4
