"""The guide's sections on databases, views and feeds, run as they are written."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
import requests

from tests.databases.policies import TABLE, TYPES
from tests.support import ALDER, BIRCH, hurried, named

GUIDE = (Path(__file__).parents[2] / "docs" / "guide.md").read_text()


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", GUIDE, re.DOTALL | re.MULTILINE)


@pytest.mark.slow
def test_the_commands_give_a_file_and_a_view(empty, database):
    database.load("policies", TABLE.drop(columns="email"), **TYPES)
    empty.json("buyer", "add", ALDER, BIRCH)
    with hurried():
        for line in re.findall(r"^tabwitness (.*postgresql://.*)", "".join(blocks("text")), re.MULTILINE):
            empty.json(*(database.url if word.startswith("postgresql:") else word for word in shlex.split(line)))
    assert len(pd.read_json(empty / "birch.jsonl", lines=True)) == (TABLE["cover"] != "basic").sum()
    assert database.run("SELECT count(*) FROM policies_alder", "alder") == [(len(TABLE),)]


def test_pages_from_the_server_name_the_buyer(shop):
    making, serving = (block for block in blocks("python") if "alder.feed" in block)
    shop.save("demo/for-sale.csv", shop.read("table.csv"))
    with chdir(shop.folder), mock.patch.dict(os.environ, shop.environment):
        exec(making, {})
    (shop / "server.py").write_text(serving)
    command, variables = [sys.executable, "-m", "flask", "--app", "server", "run", "--port", "0"], {"ALDER_TOKEN": "t"}
    with subprocess.Popen(
        command, cwd=shop.folder, env=os.environ | variables, stderr=subprocess.PIPE, text=True
    ) as server:
        try:
            url = next(found[0] for line in server.stderr if (found := re.search(r"http://127.0.0.1:\d+", line)))
            with requests.Session() as session:
                session.trust_env = False
                assert session.get(f"{url}/customers").status_code == 401
                pages = [session.get(f"{url}/customers?start={n}00", headers={"X-Token": "t"}) for n in range(6)]
        finally:
            server.terminate()
    leak = pd.DataFrame([row for page in pages for row in page.json()["rows"]])
    assert len(leak) == 600
    assert named(shop.scan(shop.save("leak.csv", leak))) == [ALDER]
