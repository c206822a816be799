import base64
import hashlib
import random
import shutil
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ALDER, BIRCH, BUYERS, Shop, named
from vault import schema
from vault.check import check
from vault.keys import secret_of
from vault.tables import METADATA

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=6,
)


def sql(shop, script):
    with closing(sqlite3.connect(shop.vault_folder / "vault.db")) as connection:
        connection.executescript(script)


def files(shop):
    return {path: path.read_bytes() for path in shop.vault_folder.rglob("*") if path.is_file()}


@given(st.lists(st.tuples(st.text(max_size=3), st.dictionaries(st.text(), JSON, max_size=3)), max_size=4))
def test_what_is_stored_comes_back_and_the_log_stays_whole(empty, writes):
    with empty.open() as vault:
        for name, value in writes:
            vault.settings.set(f"test {name}", value)
    with empty.open() as vault:
        assert all(vault.settings.get(f"test {name}") == value for name, value in dict(writes).items())
        assert check(vault).problems == []


def test_nothing_readable_lies_in_the_files(case):
    with case.open() as vault:
        secrets = [secret_of(key) for key in vault.keys.all()]
        vault.buyers.ensure({"Fresh In The Journal": {}})
        stored = b"".join(files(case).values())
    words = [*BUYERS, "Fresh In The Journal", "customers", "apprenticeship", "alder.csv", "a market", "PRIVATE KEY"]
    forms = [word.encode(encoding) for word in words for encoding in ("utf-8", "utf-16-le")]
    forms += [form for secret in secrets for form in (secret, secret.hex().encode(), base64.b64encode(secret))]
    assert [form for form in forms if form in stored] == []
    assert all(path.stat().st_mode & 0o077 == 0 for path in [case.vault_folder, *files(case)])


def test_a_wrong_passphrase_gets_one_line(shop):
    outcome = shop.run("buyer", "list", TABWITNESS_PASSPHRASE="a wrong guess")
    assert (outcome.code, outcome.out, outcome.err) == (1, "", f"tabwitness: {shop.vault_folder}: wrong passphrase\n")


@pytest.mark.parametrize(
    ("script", "problem"),
    [
        ("UPDATE log SET entry = replace(entry, '20', '19') WHERE seq = 5", "entry 5 was edited"),
        ("DELETE FROM log WHERE seq = 5", "lacks entry 5"),
        ("UPDATE log SET seq = -seq WHERE seq IN (5, 6); UPDATE log SET seq = 11 + seq WHERE seq < 0", "reordered"),
        ("DELETE FROM log WHERE seq = (SELECT max(seq) FROM log)", "was cut"),
        ("DELETE FROM key WHERE rowid = 3", "was removed"),
        (
            "CREATE TEMP TABLE old AS SELECT rowid AS r, sealed FROM key;"
            "UPDATE key SET sealed = (SELECT sealed FROM old WHERE r = 3 - key.rowid) WHERE rowid < 3",
            "key",
        ),
        ("UPDATE key SET buyer_id = (SELECT buyer_id FROM key WHERE rowid = 2) WHERE rowid = 1", "key"),
    ],
)
def test_check_catches_tampering(shop, script, problem):
    assert shop.json("vault", "check")["ok"]
    sql(shop, script)
    assert problem in " ".join(shop.json("vault", "check", code=1)["problems"])


def test_a_key_moved_to_another_buyer_stops_the_scan(shop):
    sql(shop, "UPDATE key SET buyer_id = (SELECT buyer_id FROM key WHERE rowid = 2) WHERE rowid = 1")
    assert BIRCH not in shop.fails("scan", "alder.csv")


def test_check_catches_a_changed_exhibit(case):
    (exhibit,) = (case.vault_folder / "exhibits").iterdir()
    exhibit.write_bytes(exhibit.read_bytes()[:-1])
    assert "exhibit" in case.json("vault", "check", code=1)["problems"][0]


def test_a_head_shows_a_vault_that_was_rolled_back(shop):
    early = shop.json("vault", "check")["head"]
    shutil.copytree(shop.vault_folder, shop / "old")
    shop.json("buyer", "add", "Later")
    late = shop.json("vault", "check", "--head", early)["head"]
    assert "does not extend" in shop.json("vault", "check", "--vault", "old", "--head", late, code=1)["problems"][0]


def test_passwd_and_the_recovery_key(tmp_path):
    shop = Shop(tmp_path)
    recovery_key = shop.create()
    shop.json("vault", "passwd", TABWITNESS_PASSPHRASE=recovery_key, TABWITNESS_NEW_PASSPHRASE="another long phrase")
    assert "wrong passphrase" in shop.fails("vault", "check")
    (shop / "phrase").write_text("another long phrase\n")
    fresh = shop.json("vault", "recovery-key", TABWITNESS_PASSPHRASE="", TABWITNESS_PASSPHRASE_FILE="phrase")
    assert shop.json("vault", "check", TABWITNESS_PASSPHRASE=fresh["recovery_key"])["ok"]
    assert "wrong passphrase" in shop.fails("vault", "check", TABWITNESS_PASSPHRASE=recovery_key)


def test_a_backup_taken_in_use_restores_the_same_score(case):
    with case.open() as vault:
        vault.buyers.ensure({"Late": {}})
        case.json("vault", "backup", "--out", "backup")
    assert "never overwritten" in case.fails("vault", "restore", "backup")
    shutil.rmtree(case.vault_folder)
    (case / "cut").write_bytes((case / "backup").read_bytes()[:-100])
    assert "cut: is damaged" in case.fails("vault", "restore", "cut")
    case.json("vault", "restore", "backup")
    assert case.scan("alder.csv")["matches"] == case.entry["matches"]
    assert case.json("buyer", "show", "Late")["name"] == "Late"


def test_a_newer_vault_is_refused_untouched(shop):
    sql(shop, "UPDATE alembic_version SET version_num = '9999'")
    before = files(shop)
    assert "newer release" in shop.fails("buyer", "add", "X")
    assert files(shop) == before


def test_migrations_give_the_declared_tables(empty):
    revisions = [script.revision for script in ScriptDirectory(str(schema.MIGRATIONS)).walk_revisions()]
    assert revisions[::-1] == schema.REVISIONS
    with empty.open() as vault:
        assert compare_metadata(MigrationContext.configure(vault.database.connection), METADATA) == []


def test_a_migration_backs_up_first(shop, monkeypatch):
    shutil.copytree(schema.MIGRATIONS, shop / "migrations")
    (shop / "migrations/versions/next.py").write_text(
        f"from alembic import op\nrevision, down_revision = 'next', {schema.REVISIONS[-1]!r}\n"
        "def upgrade():\n    op.execute('CREATE TABLE added (id INTEGER)')\n"
    )
    with monkeypatch.context() as patch:
        patch.setattr(schema, "MIGRATIONS", shop / "migrations")
        patch.setattr(schema, "REVISIONS", [*schema.REVISIONS, "next"])
        assert named(shop.scan("alder.csv")) == [ALDER]
    (backup,) = shop.vault_folder.glob("before-upgrade-*.db")
    shutil.copytree(shop.vault_folder / "stocks", shop / "old/stocks")
    backup.rename(shop / "old/vault.db")
    assert shop.json("vault", "check", "--vault", "old")["ok"]


def test_erasure_respects_holds_and_leaves_the_log_whole(case):
    case.json("finding", "hold", case.finding, "--reason", "a suit")
    assert "hold" in case.fails("erase", "buyer", ALDER, "--yes")
    assert "hold" in case.fails("erase", "exhibit", case.finding, "--yes")
    case.json("finding", "release", case.finding)
    assert "--yes" in case.fails("erase", "buyer", ALDER)
    case.json("erase", "exhibit", case.finding, "--yes")
    case.json("erase", "buyer", ALDER, "--yes")
    assert list((case.vault_folder / "exhibits").iterdir()) == []
    assert case.json("vault", "check")["ok"]
    shown = case.json("finding", "show", case.finding)
    assert ALDER not in str(shown)
    assert shown["sha256"] == hashlib.sha256((case / "alder.csv").read_bytes()).hexdigest()
    assert named(case.scan("alder.csv")) == []


def test_no_piece_of_a_deleted_or_rewritten_record_stays_in_the_file(empty):
    draw = random.Random(1)
    with empty.open() as vault:
        store = vault.alerts
        with vault.transaction():
            ids = [r.id for r in store.add_all([store.draft({"t": "x" * draw.randint(200, 900)}) for _ in range(1500)])]
            for record_id in draw.choices(ids, k=1500):  # growing rows move between pages
                store.change(record_id, "change", t="x" * draw.randint(200, 1200))
            gone = [row for row in store.rows() if draw.random() < 0.5]
            for row in gone:
                store.remove(row["id"]) if draw.random() < 0.5 else store.change(row["id"], "change", u=1)
        order = [row["id"] for row in store.rows()]
        vault.scrub()
        on_disk = b"".join(path.read_bytes() for path in empty.vault_folder.glob("vault.db*"))
        assert [row["id"] for row in store.rows()] == order
    assert [row["id"] for row in gone if row["sealed"][:32] in on_disk or row["sealed"][-32:] in on_disk] == []
