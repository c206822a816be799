"""One script of sales and scans, played through the command and through the API."""

import warnings

import auditor
from auditor.errors import AuditorError, AuditorWarning
from auditor.stored import to_json
from auditor.study.customers import customers
from tests.documents.pages import skip_typesetting
from tests.support import ALDER, BIRCH, CEDAR, PASSPHRASE, read_text

FRAME = "(a DataFrame)"
PLAN = {"x": "region", "y": "cover"}
# What differs between any two runs, and the API's showing of every key's score.
INCIDENTAL = {"id", "at", "path", "tested_at", "blob_sha256", "finding", "lead", "all_keys"}


class ByCommand:
    def __init__(self, shop):
        self.shop = shop

    def play(self, action, table, *arguments):
        words = {
            "register": lambda name: ("dataset", "add", name, table, "--x", PLAN["x"], "--y", PLAN["y"]),
            "mark": lambda buyer: ("mark", "customers", table, "--buyer", buyer, "--out", "out.csv", "--overwrite"),
            "scan": lambda: ("scan", table),
        }[action](*arguments)
        return [line.replace(table, FRAME) for line in self.shop.run(*words).err.splitlines()]


class ByApi(ByCommand):
    def play(self, action, table, *arguments):
        frame, refusals = read_text(self.shop / table), []
        with auditor.open_vault(self.shop.vault_folder, PASSPHRASE) as vault, warnings.catch_warnings(record=True) as w:
            warnings.simplefilter("always", AuditorWarning)
            try:
                {
                    "register": lambda name: vault.register(name, frame, **PLAN),
                    "mark": lambda buyer: vault.mark("customers", frame, buyer),
                    "scan": lambda: vault.scan(frame),
                }[action](*arguments)
            except AuditorError as error:
                refusals.append(f"tabwitness: {error}")
        return [f"warning: {x.message}" for x in w if x.category is AuditorWarning] + refusals


def essentials(value):
    if isinstance(value, dict):
        return {name: essentials(inner) for name, inner in value.items() if name not in INCIDENTAL}
    return list(map(essentials, value)) if isinstance(value, list | tuple) else value


def records(shop):
    with shop.open() as vault:
        stores = (vault.datasets, vault.deliveries, vault.scans, vault.findings, vault.leads)
        return [[essentials(to_json(record.document)) for record in store.all()] for store in stores]


def test_the_api_and_the_command_give_the_same_refusals_warnings_and_records(shop, tmp_path_factory):
    shop.save("small.csv", customers(120, 5))
    shop.json("buyer", "add", "Faint")
    shop.json("mark", "customers", "small.csv", "--buyer", "Faint", "--out", "faint.tsv", "--p-w", 0.05)
    shop.save("faint.csv", shop.read("faint.tsv", sep="\t")[::-1])
    shop.save("narrow.csv", customers(3000, 6).iloc[:, :1])
    shop.save("tiny.csv", customers(12, 7))
    script = [
        (("mark", "table.csv", BIRCH), ""),
        (("mark", "tiny.csv", CEDAR), "could not be traced"),
        (("mark", "alder.csv", BIRCH), f"mark of '{ALDER}'"),
        (("mark", "faint.csv", BIRCH), "mark of 'Faint'"),
        (("mark", "narrow.csv", BIRCH), "does not fit"),
        (("register", "faint.csv", "again"), "mark of 'Faint'"),
        (("register", "reference.csv", "customers"), "exists"),
        (("scan", "alder.csv"), ""),
        (("scan", "reference.csv"), ""),
        (("scan", "table.csv"), ""),
        (("register", "small.csv", "small"), "could not be traced reliably"),
    ]
    command, api = ByCommand(shop), ByApi(shop.copy_to(tmp_path_factory.mktemp("api")))
    for step, expected in script:
        said = command.play(*step)
        assert api.play(*step) == said
        assert expected in "".join(said)
    kept = records(shop)
    assert list(map(len, kept)) == [2, 4, 3, 1, 1]
    assert records(api.shop) == kept


@skip_typesetting()
def test_a_finding_made_from_a_dataframe_can_be_disclosed_and_recomputed(shop):
    with auditor.open_vault(shop.vault_folder, PASSPHRASE) as vault:
        result = vault.scan(read_text(shop / "alder.csv").astype("category")[::2])
    assert result.buyers == [ALDER]
    shop.json("disclose", result.finding, "--out", "bundle.zip", "--yes")
    assert shop.json("verify", "bundle.zip", "--trust", "root.pem")["recomputed"]
