import csv
import io
from datetime import UTC, datetime, timedelta

import pypdf

from tests.support import ALDER, pdf_text
from vault.keys import secret_of

PERIOD = ("--from", (datetime.now(UTC) - timedelta(1)).date(), "--to", (datetime.now(UTC) + timedelta(1)).date())


def test_an_audit_is_signed_and_its_registers_stay_text(case):
    (case / "inbox").mkdir()
    (case / "inbox/=cmd.gz").write_bytes(b"\x1f\x8b\x08 cut")
    case.json("buyer", "add", "=1+1", "@sum")
    case.json("watch", "add", "inbox", "--every", "1h", "--settle", 0)
    case.json("watch", "run", "--once")
    facts = case.json("audit", *PERIOD, "--out", "audit.pdf", "--registers", "registers")
    assert case.json("verify", "audit.pdf", "--trust", "root.pem")["kind"] == "audit"
    assert case.json("vault", "check", "--head", facts["log_head"])["ok"]
    attached = pypdf.PdfReader(case / "audit.pdf").attachments
    cells = []
    for path in (case / "registers").glob("*.csv"):
        assert attached[path.name] == [path.read_bytes()]
        cells += [cell for row in csv.reader(io.StringIO(path.read_text("utf-8-sig"))) for cell in row]
    assert {"'=1+1", "'@sum", ALDER, case.finding} <= set(cells)
    assert any(cell.endswith("=cmd.gz") for cell in cells)
    assert not any(cell.startswith(("=", "@")) for cell in cells)
    with case.open() as vault:
        assert not any(secret_of(key).hex() in "".join(cells) for key in vault.keys.all())


def test_a_quiet_period_gets_a_report(shop):
    shop.json("audit", "--from", "2020-01-01", "--to", "2020-03-31", "--out", "audit.pdf")
    assert "2020-03-31" in pdf_text(shop / "audit.pdf")
    assert shop.run("audit", "--from", "2020-02-01", "--to", "2020-01-01", "--out", "other.pdf").code == 1
