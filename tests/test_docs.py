"""The documentation's code runs, its links lead somewhere, and its reference is complete."""

import inspect
import re
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import ndnn_tf as nd
from ndnn_tf import reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = ("examples.md", "shorelines.md")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.name in SLOW)) for page in PAGES],
)
def test_code_runs(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__", "nd": nd}
    try:
        for block in FENCE.finditer(text):
            if block[1] == "python":
                # Padded, so that a traceback gives the page's own line numbers.
                code = "\n" * text.count("\n", 0, block.start(2)) + block[2]
                exec(compile(code, str(page), "exec"), namespace)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_and_images_exist(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_api_page_names_every_export_and_option():
    named = set(re.findall(r"`(\w+)", prose(ROOT / "docs" / "api.md")))
    assert {*nd.__all__, *reference.__all__, *inspect.signature(nd.solve).parameters} <= named
