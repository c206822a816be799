"""What `dataset plan` and `dataset add` say of a table's rules, and of a refusal."""

from collections.abc import Iterator
from contextlib import contextmanager

import click

from auditor.cli.output import emit, printable
from auditor.jobs.selling.choices import Refusal
from auditor.stored import Verbatim, to_json

_SHOWN_RULES = 8  # of each kind; --json has them all


@contextmanager
def refusing_as(*words: str, **reading: str | None) -> Iterator[None]:
    """A refusal's choices become commands like the one that was run."""
    try:
        yield
    except Refusal as refusal:
        options = (word for name, value in reading.items() if value for word in (f"--{name}", value))
        refusal.command = ("tabwitness", "dataset", *words, *options)
        lines = list(map(printable, refusal.lines()))
        click.echo("tabwitness: " + "\n".join(lines), err=True)
        choices = [{**to_json(choice), "command": refusal.command_for(choice)} for choice in refusal.choices]
        emit({"error": "\n".join(lines), "choices": choices}, ())
        raise click.exceptions.Exit(1) from None


def rule_lines(plan: Verbatim) -> Iterator[str]:
    if "rules" not in plan:
        return
    if not plan["rules"]:
        yield "Rules: none found."
    for kind in dict.fromkeys(rule["kind"] for rule in plan["rules"]):
        rules = [rule for rule in plan["rules"] if rule["kind"] == kind]
        for rule in rules[:_SHOWN_RULES]:
            notes = [kind, *(word for word in ("declared", "waived") if rule[word])]
            notes += [f"{rule['share']:.2%} of rows"] * (rule["share"] < 1)
            yield f"Rule ({', '.join(notes)}): {rule['rule']}"
        if len(rules) > _SHOWN_RULES:
            yield f"And {len(rules) - _SHOWN_RULES:,} more of that kind, which --json lists."
    yield from (f"Locked: {lock['column']} {lock['why']}." for lock in plan.get("locks", ()))
    if "recomputed" in plan:
        yield f"Recomputed from the numbers that move: {', '.join(plan['recomputed'])}."
