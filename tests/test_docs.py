"""The manual's examples run, and its reference matches the program."""

import re
import shlex
import subprocess
from contextlib import chdir
from pathlib import Path

import click
import pandas as pd
import pytest

import auditor
from auditor.tables.limits import Limits
from tests import oracle
from tests.contract import leaves
from tests.support import Shop, hurried
from vault.commitment import PARTS, commit

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
LISTS = {"FINDING": ("finding", "findings"), "DELIVERY": ("delivery", "deliveries")}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(), re.DOTALL | re.MULTILINE)


def rows(page):
    lines = (line for line in PAGES[page].read_text().splitlines() if line.startswith("|"))
    return [[cell.strip() for cell in line.strip("|").split("|")] for line in lines]


def follow(shop, page):
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True)
        if program != "tabwitness":
            subprocess.run(line, shell=True, cwd=shop.folder, check=True)
            continue
        words = [shop.json(LISTS[w][0], "list")[LISTS[w][1]][0]["id"] if w in LISTS else w for w in words]
        outcome = shop.run(*words)
        assert outcome.code == int(line.partition("# exits")[2] or 0), (line, outcome)


@pytest.fixture(scope="module")
def after_the_guide(tmp_path_factory):
    shop = Shop(tmp_path_factory.mktemp("guide"))
    with hurried():
        follow(shop, "guide.md")
        yield shop


def test_the_guide_ends_in_a_confirmed_finding(after_the_guide):
    (finding,) = after_the_guide.json("finding", "list")["findings"]
    assert (finding["status"], finding["matches"][0]["buyer"]) == ("confirmed", "Alder Analytics")


def test_the_page_on_running_leaves_a_watch_that_ran(after_the_guide):
    follow(after_the_guide, "running.md")
    assert after_the_guide.json("status")["watches"][0]["last_run"]["status"] == "done"


def test_the_python_examples_run_and_every_public_name_is_listed(after_the_guide):
    scope = {}
    with chdir(after_the_guide.folder):
        exec("".join(blocks("python-api.md", "python")), scope)
    assert scope["result"].buyers == ["Birch"]
    assert all(re.search(rf"^\| `{name}\b", PAGES["python-api.md"].read_text(), re.M) for name in auditor.__all__)


@pytest.mark.parametrize("page", ["README.md", "running.md"])
def test_examples_that_need_the_outside_world_at_least_parse(page):
    lines = re.findall(r"^tabwitness ([^<\n]*)", "".join(blocks(page, "text")), re.MULTILINE)
    assert lines
    for words in map(shlex.split, lines):
        name, command = next(leaf for leaf in leaves() if tuple(words[: len(leaf[0])]) == leaf[0])
        command.make_context("tabwitness", words[len(name) :])


def test_the_reference_lists_each_command_with_exactly_its_options():
    def flags(*cells):
        return set(re.findall(r"`(--[\w-]+)`", " ".join(cells)))

    shared = {
        "plan options": flags(*(row[0] for row in rows("commands.md"))),
        "limits": flags(*(row[0] for row in rows("formats.md") if "--max-" in row[0])) | {"--encoding"},
    }
    listed = {}
    for row in rows("commands.md"):
        if len(row) == 3 and (words := re.match(r"`([a-z][a-z -]*)", row[0])):
            listed[tuple(words[1].split())] = flags(row[1]).union(*(shared[n] for n in shared if n in row[1]))
    assert listed == {
        words: {p.opts[0] for p in command.params if isinstance(p, click.Option)} - {"--json", "--vault"}
        for words, command in leaves()
    }


def test_the_stated_limits_are_the_defaults():
    stated = {row[0].strip("`"): row[1] for row in rows("formats.md") if row[0].startswith("`--max-")}
    assert stated == {
        f"--max-{name.replace('_', '-')}": f"{value:,}" for name, value in vars(Limits()).items() if name != "encoding"
    }


def test_the_vectors_are_what_the_product_and_the_oracle_give():
    vectors = [row for row in rows("method.md") if len(row) == 7][2:]
    key, figures = bytes(range(32)), {row[0]: row[1].strip("`") for row in rows("method.md") if len(row) == 2}
    reference, suspect = (
        pd.DataFrame(
            [
                (row[0], cover)
                for row in vectors
                for cover, count in zip(("basic", "plus", "top"), row[side].split(", "), strict=True)
                for _ in range(int(count))
            ],
            columns=["region", "cover"],
        )
        for side in (1, 2)
    )
    watermark = auditor.plan(reference, x="region", y="cover", p_w=0.2)
    (result,) = watermark.key_test(suspect, key).keys
    assert (result.log10_p_single, result.inverse.distance) == (float(figures["`log10_p_single`"]), float(figures["d"]))
    assert commit(key, "Süd AG", 0.2, dict.fromkeys(PARTS, "0" * 64)) in figures.values()
    assert all(figures[f"Subkey `{name}`"] == oracle.subkey(key, name).hex() for name in ("layer/0", "group/0"))

    worked, log10_p = oracle.key_test(watermark.model.to_json(), 0, suspect, key, 0.2)
    assert log10_p == pytest.approx(result.log10_p_single, abs=1e-6)
    for region, _, _, digest, u, target, weights in vectors:
        assert oracle.digest([region]).hex() == digest.strip("`")
        assert oracle.number(oracle.subkey(key, "layer/0"), [region]) == int(u)
        assert worked[region,] == ((target,), list(map(int, weights.split(", "))))


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r'(?:\]\(|src=")([\w./-]*)#?([\w-]*)[)"]', PAGES[page].read_text()):
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
