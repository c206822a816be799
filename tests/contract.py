"""All that a program can rely on: commands, flags, exit codes, JSON fields and Python names.

`python -m tests.contract FILE` records it. Run that once at each release, into tests/fixtures/contracts.
"""

import dataclasses
import importlib
import inspect
import json
import shutil
import sys
import tempfile
from pathlib import Path

import click

import auditor
from auditor.cli.main import cli
from tests.servers import http_server, time_stamp_authority
from tests.support import ALDER, BIRCH, CEDAR, Shop, customers, read_text
from tests.tables import savers

ERRORS = ("auditor.errors.AuditorError", "auditor.watermark.errors.WatermarkError", "vault.errors.VaultError")
# Objects whose keys are data, such as the names of columns.
OPEN_ENDED = ("marginal_shift", "delivered", "details", "verdicts")


def leaves(command=cli, words=()):
    if not isinstance(command, click.Group):
        yield words, command
        return
    for name in command.list_commands(None):
        yield from leaves(command.get_command(None, name), (*words, name))


def command_line():
    """The promises, and the parameters that a caller must give."""
    promises, required = set(), set()
    for words, command in leaves():
        name = " ".join(words)
        promises.add(name)
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        for parameter in command.params:
            if parameter in arguments:
                spellings = [f"argument {arguments.index(parameter)}{'...' * (parameter.nargs < 0)}"]
            else:
                spellings = [f"{flag}{'' if parameter.is_flag else ' VALUE'}" for flag in parameter.opts]
                if isinstance(parameter.default, str | float | int) and not parameter.is_flag:
                    promises.add(f"{name} {parameter.opts[0]} defaults to {parameter.default}")
            promises |= {f"{name} {spelling}" for spelling in spellings}
            promises |= {f"{name} {spellings[0]} = {choice}" for choice in getattr(parameter.type, "choices", ())}
            required |= {f"{name} {spellings[0]}"} if parameter.required else set()
    return promises, required


def python_names():
    promises, required = set(), set()

    def signature(name, function):
        for place, p in enumerate(inspect.signature(function).parameters.values()):
            promises.add(f"{name}({'*' if p.kind is p.KEYWORD_ONLY else place}: {p.name})")
            if p.default is not p.empty:
                promises.add(f"{name}({p.name}={p.default!r})")
            elif p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
                required.add(f"{name}({p.name})")

    for name in auditor.__all__:
        value = getattr(auditor, name)
        promises.add(name)
        if not inspect.isclass(value):
            signature(name, value)
            continue
        if dataclasses.is_dataclass(value):
            signature(name, value)
        for member, found in inspect.getmembers(value):
            if not member.startswith("_") and member != "of":
                promises.add(f"{name}.{member}")
                if callable(found):
                    signature(f"{name}.{member}", found)
    for path in ERRORS:
        module, _, name = path.rpartition(".")
        assert issubclass(getattr(importlib.import_module(module), name), Exception)
        promises.add(path)
    return promises, required


def fields(value, path):
    if isinstance(value, dict) and not path.endswith(OPEN_ENDED):
        for name, inner in value.items():
            yield f"{path}.{name}"
            yield from fields(inner, f"{path}.{name}")
    elif isinstance(value, list):
        yield f"{path} is a list"
        for inner in value:
            yield from fields(inner, f"{path}[]")
    elif value is not None:
        yield f"{path} is {'a number' if type(value) in (int, float) else type(value).__name__}"


def tour(shop):
    """Run every command, and give the exit codes and JSON fields that were seen."""
    seen = set()

    def run(line, *more, **environment):
        outcome = shop.run(*line.split(), *more, "--json", **environment)
        document = json.loads(outcome.out)
        seen.update([f"{line}: exits {outcome.code}", *fields(document, f"{line}: ")])
        return document

    shop.save("reference.csv", customers(3000, 1)), shop.save("table.csv", customers(3000, 2))
    (shop / "buyers.csv").write_text(f"Company,Seats\n{CEDAR},3\n")
    plan = ("--x", "region,housing", "--y", "cover,channel", "--p-w", 0.3, "--withhold", 0.05, "--draws", 100)
    run("init")
    run("dataset plan reference.csv", *plan), run("dataset add d reference.csv", *plan)
    run("dataset list"), run("dataset show d"), run("dataset show absent"), run("dataset show")
    run("buyer add", ALDER, BIRCH), run("buyer import buyers.csv"), run("buyer list")
    run("key issue d --all-buyers")
    with time_stamp_authority(shop.folder) as clock:
        run("signing authority", clock.url)
        sale = run("mark d table.csv --out a.csv --contract C --buyer", ALDER)
        run("mark d table.csv --out copies --all-buyers --rows 1000")
        run("stamp")
        run("signing authority --off")
    delivery = sale["deliveries"][0]["id"]
    run("delivery acknowledge --by desk --note mail --file buyers.csv", delivery)
    run("delivery list"), run("delivery receipt --out r.p7m", delivery), run("delivery receipt --all --out receipts")
    run("buyer show", ALDER), run("key list"), run("vault certificate --out root.pem")
    run("validate --buyers 20 --trials 1")

    leak = read_text(shop / "a.csv")
    (shop / "parts.zip").write_bytes(savers.zipped({"a": savers.text(leak[:1400]), "b": savers.text(leak[1400:])}))
    (shop / "broken.gz").write_bytes(b"\x1f\x8b\x08 and no more")
    finding = run("scan a.csv --all-keys --source s --case c --examiner e")["tables"][0]["finding"]
    run("scan parts.zip"), run("scan reference.csv"), run("scan broken.gz")
    run("finding review --status confirmed --reason r", finding), run("finding hold --reason r", finding)
    run("report --out report.pdf", finding), run("finding list"), run("finding show", finding)
    run("finding release", finding), run("disclose --out b.zip --yes", finding)
    run("audit --from 2020-01-01 --to 2999-01-01 --out audit.pdf")
    for name in ("report.pdf", "b.zip", "r.p7m", "audit.pdf", "a.csv"):
        run(f"verify {name} --trust root.pem")

    (shop / "inbox").mkdir()
    shutil.copy(shop / "reference.csv", shop / "inbox")
    with http_server() as hook:
        target = run("alert add", hook.url)["id"]
        run("alert heartbeat", hook.url), run("alert list"), run("alert test")
        run("watch add inbox --every 1h --settle 0"), run("watch run --once")
        run("alert remove", target)
    run("watch list"), run("watch history"), run("status"), run("watch remove inbox")
    run("key retire d --buyer", BIRCH), run("signing show"), run("signing renew"), run("signing certificate --own")
    run("erase exhibit --yes", finding), run("erase buyer --yes", BIRCH)
    run("vault check"), run("vault backup --out backup"), run("vault restore backup --vault restored")
    run("vault recovery-key"), run("vault passwd", TABWITNESS_NEW_PASSPHRASE="another")
    run("reproduce --only hash_uniformity")
    return seen


def surface(folder):
    (flags, needed_flags), (names, needed_arguments) = command_line(), python_names()
    return {"promised": sorted(flags | names | tour(Shop(folder))), "required": sorted(needed_flags | needed_arguments)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        Path(sys.argv[1]).write_text(json.dumps(surface(Path(scratch)), indent=0) + "\n")
