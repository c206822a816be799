"""Whether the tests notice a wrong figure, date, hash or buyer: python -m benchmarks.mutations [FIRST [LAST]]

Each one-line change is made in a copy of the source, and only the tests that should catch it are run.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
COPIED = ("auditor", "vault", "reports_templates", "tests")
CASE, CAUTIONS = "tests/documents/test_statements.py", "tests/documents/test_cautions.py"
DATES, ERASED = "tests/documents/test_chronology.py", "tests/documents/test_erased.py"
BUNDLES = "tests/verify/test_bundles.py::test_"
MISSTATED = f"{BUNDLES}a_report_that_misstates_what_can_be_recomputed_is_refused"

# For each file: the text, what it becomes, and the tests.
CHANGES = {
    "auditor/documents/facts.py": [
        ("issued_at=key.at", "issued_at=finding.at", CASE),
        ("sha256=finding.sha256", "sha256=finding.sha256[::-1]", CASE),
        ("plan_sha256=dataset.fingerprint.plan", "plan_sha256=dataset.fingerprint.counts", CASE),
        ("sha256=delivery.sha256", "sha256=delivery.source_sha256", CASE),
        ("match.log10_p + math.log10(tables)", "match.log10_p - math.log10(tables)", CASE),
        ("buyer=buyer.name", "buyer=records.buyers.all()[0].name", CASE),
        ("d in fitting", "d not in fitting", CASE),
        ("for match in finding.matches}) - 1", "for match in finding.matches}) // 3", CAUTIONS),
        ("key.was_disclosed_before(finding.at)", "key.disclosed_at is not None", CAUTIONS),
        ("_moment(s.at) < _moment(first_seen)", "_moment(s.at) > _moment(first_seen)", CAUTIONS),
    ],
    "auditor/documents/receipts.py": [
        ("delivered_at=delivery.at", "delivered_at=key.at", CASE),
        ("stock=delivery.committed", "stock=delivery.source_sha256", CASE),
    ],
    "auditor/documents/declaration.py": [
        ("on {when(key.issued_at)}", "on {when(facts.created_at)}", CASE),
        ("{exhibit.sha256}. I computed", "{facts.dataset.reference_sha256}. I computed", CASE),
    ],
    "auditor/documents/registers.py": [("return names[key.buyer_id],", "return min(names.values()),", CASE)],
    "auditor/documents/audit.py": [("days=1)) + timedelta(days=1)", "days=1))", CASE)],
    "auditor/documents/chronology.py": [("yield fetch, [key, *copy]", "yield fetch, [key]", DATES)],
    "auditor/pdf/wording.py": [("math.floor(-log10_p + 1e-9)", "math.ceil(-log10_p)", "tests/documents/test_odds.py")],
    "reports_templates/evidence/summary.html": [
        ("result.log10_p | one_in(result.keys_tested)", "result.log10_p_single | one_in", CASE),
        ("taken in on {{ exhibit.taken_in_at", "taken in on {{ created_at", CASE),
        ("finding.reviews[-1]", "finding.reviews[0]", CASE),
        ("About {{ overlap.rows", "About {{ overlap.examined", CASE),
        ("at least {{ result.edits_seen", "at least {{ result.rows.rows_tested", CASE),
    ],
    "reports_templates/evidence/custody.html": [("(delivery.acknowledged.at,", "(delivery.at,", CASE)],
    "reports_templates/evidence/limits.html": [("{{ signer.root_sha256 }}", "{{ signer.sha256 }}", CASE)],
    "reports_templates/evidence/tests.html": [
        ('result.tests | count("test")', 'result.tests_per_key | count("test")', CASE)
    ],
    "reports_templates/receipt.html": [("{{ key_issued_at | when }}", "{{ delivered_at | when }}", CASE)],
    "auditor/verify/agreement.py": [
        ("TOLERANCE = 1e-5", "TOLERANCE = 1e-1", MISSTATED),
        ('"sha256": delivery.sha256,', "", f"{BUNDLES}each_statement_of_a_receipt_must_be_the_reports"),
        ("!= (key.commitment, Opening(", "!= (opened, Opening(", MISSTATED),
        ("manifest.files[name].sha256 != sha256", "False", f"{BUNDLES}the_stock_must_be_the_one_in_the_receipt"),
    ],
    "auditor/verify/proof.py": [("observation.summary.rows == self.report.exhibit.rows", "True", MISSTATED)],
    "auditor/verify/steps.py": [
        ("if not inside.ok:", "if not inside.document:", f"{BUNDLES}a_stranger_cannot_sign_the_manifest_or_the_report")
    ],
    "auditor/jobs/cases/reports.py": [
        ("records.reports.last(", "records.reports.first(", CASE),
        ("choose_buyer(records, records.findings.get(finding_id), buyer)", "records.buyers.all()[0]", CAUTIONS),
        ("match_of(records, finding, named).key_id", "finding.matches[0].key_id", CAUTIONS),
    ],
    "auditor/jobs/cases/erase.py": [
        ("remember_erased(records, buyer.name)", "remember_erased(records, buyer.id)", ERASED)
    ],
}


def passes(copy: Path, tests: str) -> bool:
    command = [sys.executable, "-m", "pytest", "-q", "-x", "--tb=line", "-p", "no:cacheprovider", tests]
    done = subprocess.run(
        command, cwd=copy, env={**os.environ, "PYTHONPATH": str(copy)}, capture_output=True, text=True
    )
    if done.returncode > 1:
        raise SystemExit(f"{tests} could not be run:\n{done.stdout}{done.stderr}")
    return done.returncode == 0


def main(first: int = 1, last: int | None = None) -> int:
    every = [(name, *change) for name, changes in CHANGES.items() for change in changes]
    chosen, missed = list(enumerate(every, 1))[first - 1 : last], 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copy(ROOT / "pyproject.toml", copy)
        for name in COPIED:
            shutil.copytree(ROOT / name, copy / name)
        for tests in dict.fromkeys(change[-1] for _, change in chosen):
            if not passes(copy, tests):
                raise SystemExit(f"{tests} fails with no change made")
        for number, (name, old, new, tests) in chosen:
            source = (copy / name).read_text()
            if old not in source:
                raise SystemExit(f"{name} no longer holds {old!r}")
            (copy / name).write_text(source.replace(old, new, 1))
            missed += (is_missed := passes(copy, tests))
            (copy / name).write_text(source)
            print(f"{number:2} {'MISSED' if is_missed else 'caught'} {name}: {new or f'without {old}'}", flush=True)
    print(f"{len(chosen) - missed} of {len(chosen)} caught")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
