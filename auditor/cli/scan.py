"""`scan`"""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click

from auditor.cli import options
from auditor.cli.output import emit, progress, warn
from auditor.cli.unlock import open_vault
from auditor.errors import AuditorError
from auditor.tables.walk import walk
from auditor.tables.workers import warm_up


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=options.PATH)
@click.option("--reports", type=options.PATH, help="Write a signed report on each finding into this folder.")
@options.alpha
@click.option("--all-keys", is_flag=True, help="Give every key's score. This is secret, and its use is logged.")
@options.source
@click.option("--case", help="A case reference, for the record of custody.")
@click.option("--examiner", help="Who takes the files in.")
@options.cluster
@options.limits
@options.common
def command(paths: tuple[Path, ...], **chosen: Any) -> int:
    """Test files and folders against every key.

    Exits 3 if a buyer is named, else 4 if a table was inconclusive or unreadable, else 0.
    """
    if missing := [path for path in paths if not os.path.lexists(path)]:
        raise AuditorError(f"{missing[0]}: no such file or folder")
    if not chosen["cluster"]:
        warm_up()
    from auditor.jobs.scan import Scanner, ScanOptions, exit_code

    vault = open_vault()
    files = list(walk(paths, [vault.folder, *filter(None, [chosen["reports"]])]))
    scanner, entries = Scanner(vault, ScanOptions(**chosen)), []
    with progress("Scanning") as advance:
        for done, scanned in enumerate(scanner.scan(files), 1):
            entries += scanned.entries
            advance(done, len(files))
    if chosen["all_keys"]:
        warn("with every key's score, someone could frame a buyer; show this output to no outsider")
    warn_about(entries)
    emit({"tables": entries, "seconds_keeping_exhibits": round(scanner.seconds_keeping_exhibits, 3)}, lines(entries))
    return exit_code(entries)


def warn_about(entries: Sequence[dict[str, Any]]) -> None:
    for entry in entries:
        if "report_error" in entry:
            warn(f"finding {entry['finding']} is recorded, but its report was not written: {entry['report_error']}")
        if "stamp_error" in entry:
            warn(f"{entry['stamp_error']}; run `tabwitness stamp` later")
        if any(match.get("after_disclosure") for match in entry["matches"]):
            warn(f"finding {entry['finding']} was taken in after its key was disclosed, so its mark could be forged")


def lines(entries: Sequence[dict[str, Any]]) -> Iterator[str]:
    from auditor.pdf.wording import one_in

    if not entries:
        yield "No files were found, so nothing was examined."
    for entry in entries:
        part = f"{len(entry['parts'])} parts together" if "parts" in entry else entry["member"]
        reason = f": {entry['reason']}" if entry["reason"] else ""
        yield f"{entry['verdict']:<12}  {entry['path']}{f' [{part}]' if part else ''}{reason}"
        for match in entry["matches"]:
            yield f"    {match['buyer']} ({match['dataset']}): by chance at most {one_in(match['log10_p'])}"
        if entry["finding"]:
            yield f"    finding {entry['finding']}"
        yield from (f"    report {path}" for path in entry["reports"])
        yield from (f"    log10 p {key['log10_p_single']:9.2f}  {key['buyer']}" for key in entry.get("keys", ()))
