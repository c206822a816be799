"""What the user docs let a program rely on: commands, flags, exit codes, JSON fields and Python names.

`python -m tests.contract FILE` records it. Run that once at each release, into tests/fixtures/contracts.

Each function below gives what the product offers, as pairs: a promise in words, and whether today's docs show it.
Only those shown are recorded, but a recorded one is kept as long as the product offers it.
"""

import dataclasses
import inspect
import json
import pkgutil
import re
import shutil
import sys
import tempfile
from pathlib import Path

import click

import auditor
from auditor.cli.main import cli
from auditor.watermark.planning import PlanRequest
from tests.servers import http_server, time_stamp_authority
from tests.support import ALDER, BIRCH, CEDAR, Shop, customers, read_text
from tests.tables import savers
from tests.web.visitor import serving

DOCS = {path.name: path.read_text() for path in (Path(__file__).parents[1] / "docs").glob("*.md")}
MANUAL = [line for page, text in DOCS.items() if page != "benchmarks.md" for line in text.splitlines()]
PYTHON = DOCS["python-api.md"]
DEFAULTS_IN_WORDS = ("--alpha", "--zone")  # the prose gives them away from their flags
ERRORS = (
    "auditor.errors.AuditorError",
    "auditor.errors.AuditorWarning",
    "auditor.watermark.errors.WatermarkError",
    "vault.errors.VaultError",
)


def section(page, heading):
    return DOCS[page].partition(f"# {heading}\n")[2].partition("\n#")[0]


def says(text, *words):
    return all(re.search(rf"(?<![\w-]){re.escape(str(word))}(?![\w-]|[.,]\d)", text) for word in words)


def in_code(text, word):
    return says(" ".join(re.findall(r"`([^`\n]+)`", text)), word)


def leaves(command=cli, words=()):
    if not isinstance(command, click.Group):
        yield words, command
        return
    for name in command.list_commands(None):
        yield from leaves(command.get_command(None, name), (*words, name))


def command_line():
    """tests/test_docs.py holds the reference to listing every command and option, so all of those are shown."""
    for words, command in leaves():
        name = " ".join(words)
        yield name, True
        for parameter, spelled in parameters(command):
            yield f"{name} {spelled}", True
            if isinstance(parameter, click.Argument):
                yield from [(f"{name} {spelled} repeats", True)] * (parameter.nargs < 0)
                continue
            flag, default = parameter.opts[0], parameter.default
            about = [line for line in MANUAL if says(line, flag)]
            for choice in getattr(parameter.type, "choices", ()):
                yield f"{name} {flag} {choice}", any(in_code(line, choice) for line in about)
            if isinstance(default, str | float | int) and default != "" and not parameter.is_flag:
                yield f"{name} {flag} defaults to {default}", flag in DEFAULTS_IN_WORDS or states(about, default)


def states(lines, default):
    """A table of options has it in its second column. Elsewhere, only a number can be told from a choice."""
    if isinstance(default, str):
        return any(says(line.split("|")[2], default) for line in lines if line.startswith("| `--"))
    return any(says(line, f"{default:,}".removesuffix(".0")) or says(line, default) for line in lines)


def parameters(command):
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    for p in command.params:
        yield p, f"argument {arguments.index(p)}" if p in arguments else f"{p.opts[0]}{'' if p.is_flag else ' VALUE'}"


def callables():
    for name in auditor.__all__:
        value = getattr(auditor, name)
        if not inspect.isclass(value):
            yield name, value
        else:
            members = inspect.getmembers(value, callable)
            yield from ((f"{name}.{member}", found) for member, found in members if not member.startswith("_"))


def arguments_of(function):
    """Those that a caller gives."""
    return [p for p in inspect.signature(function).parameters.values() if p.name != "self"]


def python_names():
    yield from ((name, in_code(PYTHON, name)) for name in auditor.__all__)
    yield from ((path, in_code(PYTHON, path)) for path in ERRORS if issubclass(pkgutil.resolve_name(path), Exception))
    for name, function in callables():
        owner, _, short = name.rpartition(".")
        row = re.search(rf"^\| `{owner and owner + '[^|]*[.]'}{short}\(([^)]*)\)", PYTHON, re.M)
        listed = row[1].split(", ") if row else []
        yield f"{name}()", bool(row) or f".{short}()" in PYTHON
        for place, p in enumerate(arguments_of(function)):
            if p.kind is p.POSITIONAL_OR_KEYWORD:
                yield f"{name}({place}: {p.name})", p.name in listed
            if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY):
                yield f"{name}({p.name}=)", f"{p.name}=" in listed
    yield from [("with Auditor", in_code(PYTHON, "with"))] * hasattr(auditor.Auditor, "__exit__")

    watermark = auditor.plan(customers(3000, 1), x=["region"], y=["cover"], p_w=0.3, draws=100)
    for option in dataclasses.fields(PlanRequest):
        yield f"plan({option.name}=)", in_code(DOCS["commands.md"], f"--{option.name.replace('_', '-')}")
    yield from ((f"Watermark.plan[{key!r}]", f'plan["{key}"]' in PYTHON) for key in watermark.plan)
    kinds = {name: getattr(auditor, name) for name in ("Result", "KeyResult", "InverseResult", "Watermark")}
    for name, kind in {**kinds, "Watermark.outlook": type(watermark.outlook)}.items():
        start = "`Watermark.plan`" if name.startswith("Watermark") else f"`{name}`"
        row = next((line for line in PYTHON.splitlines() if line.startswith(f"| {start}")), "")
        for attribute in {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}:
            yield f"{name}.{attribute}", in_code(row, attribute)


def fields(value, path, text, is_shown=True):
    """A field is shown if `text` names it and all that hold it."""
    if isinstance(value, dict):
        for name, inner in value.items():
            is_named = is_shown and in_code(text, name)
            yield f"{path}.{name}", is_named
            yield from fields(inner, f"{path}.{name}", text, is_named and name != "keys")  # their fields are not listed
    elif isinstance(value, list):
        for inner in value:
            yield from fields(inner, f"{path}[]", text, is_shown)
    elif value is not None:
        yield f"{path} is {'a number' if type(value) in (int, float) else type(value).__name__}", is_shown


def tour(shop):
    """Run the commands, for their exit codes and their JSON."""
    seen, names = [], [" ".join(words) for words, _ in leaves()]
    described = {"scan": section("commands.md", "A scan's JSON"), "verify": section("formats.md", "Verifying")}

    def run(line, *more, **environment):
        outcome = shop.run(*line.split(), *more, "--json", **environment)
        document, name = json.loads(outcome.out), next(name for name in names if f"{line} ".startswith(f"{name} "))
        seen.append((f"{line}: exits {outcome.code}, with one JSON document", True))
        if "error" in document:
            seen.extend(fields(document, "a failure: ", DOCS["commands.md"].partition("\n|")[0]))
        elif name in described:
            # Of a verification, only its answers are described.
            shown = {k: v for k, v in document.items() if name == "scan" or isinstance(v, bool)}
            seen.extend(fields(shown, f"{name}: ", described[name]))
        for table in document["tables"] if name == "scan" else ():
            seen.append((f"{line}: verdict {table['verdict']}", in_code(DOCS["guide.md"], table["verdict"])))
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
        sale = run("mark d table.csv --out a.csv --edition e --contract C --buyer", ALDER)
        run("mark d table.csv --out copies --all-buyers --rows 1000")
        run("stamp")
        run("signing authority --off")
    delivery = sale["deliveries"][0]["id"]
    run("delivery acknowledge --by desk --note mail --file buyers.csv", delivery)
    run("delivery list"), run("delivery receipt --out r.p7m", delivery), run("delivery receipt --all --out receipts")
    run("buyer show", ALDER), run("key list"), run("vault certificate --out root.pem")
    run("delivery changes --out changes.csv", delivery)
    run("delivery void", run("mark d table.csv --out void.csv --rows 1000 --buyer", CEDAR)["deliveries"][0]["id"])
    (shop / "terms.csv").write_text(f"buyer,contract\n{CEDAR},C\n")
    run("subscription add d", BIRCH), run("subscription import d terms.csv"), run("subscription list")
    run("subscription end d", CEDAR), run("mark d table.csv --subscribers --edition e --out edition")
    run("validate --buyers 20 --trials 1")

    leak = read_text(shop / "a.csv")
    (shop / "parts.zip").write_bytes(savers.zipped({"a": savers.text(leak[:1400]), "b": savers.text(leak[1400:])}))
    (shop / "broken.gz").write_bytes(b"\x1f\x8b\x08 and no more")
    finding = run("scan a.csv --all-keys --source s --case c --examiner e")["tables"][0]["finding"]
    run("scan parts.zip"), run("scan reference.csv"), run("scan broken.gz"), run("scan buyers.csv")
    lead = run("scan table.csv")["tables"][0]["lead"]
    run("lead list"), run("lead show", lead), run("lead review --status dismissed --reason r", lead)
    run("finding review --status confirmed --reason r", finding), run("finding hold --reason r", finding)
    run("report --out report.pdf --evidence evidence.json", finding), run("finding list"), run("finding show", finding)
    figures = json.loads((shop / "evidence.json").read_text())["result"]
    seen.extend(fields(figures, "evidence.json: .result", section("formats.md", "What a report states")))
    run("case --out case.pdf", ALDER), run("notice --to buyer --out notice.txt", finding)
    run("finding release", finding), run("disclose --out b.zip --yes", finding)
    run("audit --from 2020-01-01 --to 2999-01-01 --out audit.pdf")
    for name in ("report.pdf", "b.zip", "r.p7m", "audit.pdf", "case.pdf", "a.csv"):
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
    with serving(shop) as (_, url):
        seen.extend(fields({"url": url}, "serve: ", DOCS["commands.md"]))
    run("vault check"), run("vault backup --out backup"), run("vault restore backup --vault restored")
    run("vault recovery-key"), run("vault passwd", TABWITNESS_NEW_PASSPHRASE="another")
    run("reproduce --only hash_uniformity")
    return seen


def required():
    """What a caller must give."""
    for words, command in leaves():
        yield from (f"{' '.join(words)} {spelled}" for p, spelled in parameters(command) if p.required)
    for name, function in callables():
        needed = (p for p in arguments_of(function) if p.default is p.empty and not p.kind.name.startswith("VAR"))
        yield from (f"{name}({p.name})" for p in needed)


def offered(folder):
    return [*command_line(), *python_names(), *tour(Shop(folder))]


def caller_of(need):
    """The command or function, as its promise spells it."""
    return re.sub(r"\(.*", "()", re.sub(r" (--|argument ).*", "", need))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        promised = sorted({promise for promise, is_shown in offered(Path(scratch)) if is_shown})
    contract = {"promised": promised, "required": sorted(need for need in required() if caller_of(need) in promised)}
    Path(sys.argv[1]).write_text(json.dumps(contract, indent=0) + "\n")
