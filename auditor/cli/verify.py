"""`verify`"""

from pathlib import Path

import click

from auditor.cli import options
from auditor.cli.output import emit, note
from auditor.jobs.cases.verifying import verify

_ANSWERS = {True: "yes", False: "no", None: "-"}


@click.command()
@click.argument("file", type=options.PATH)
@click.option("--trust", type=options.PATH, required=True, help="The vendor's certificate (PEM).")
@click.option("--time-trust", type=options.PATH, help="Also require a time-stamp under this root (PEM).")
@click.option("--exhibit", type=options.PATH, help="The whole file, for a bundle that holds only the tables tested.")
@options.common
def command(file: Path, trust: Path, time_trust: Path | None, exhibit: Path | None) -> int:
    """Check a report, receipt, audit or bundle: offline, and without the vault."""
    result = verify(file, trust, time_trust, exhibit)
    emit(
        {
            "path": file,
            "ok": result.ok,
            "kind": result.kind,
            **{check.name: check.passed for check in result.checks},
            "checks": result.checks,
            "problems": result.problems,
            "signer": result.signer,
            "signed_at": result.signed_at,
            "document": result.document if result.ok else None,
        },
        [
            f"{file}: {'verified' if result.ok else 'NOT VERIFIED'}",
            *([f"  It is {result.subject}."] if result.subject else []),
            *(
                f"  {check.name.replace('_', ' '):<15} {_ANSWERS[check.passed]:<4}{check.detail}"
                for check in result.checks
                if check.passed is not None or not check.required
            ),
        ],
    )
    if result.problems:
        note(f"tabwitness: {file}: {result.problems[0]}")
    return 0 if result.ok else 1
