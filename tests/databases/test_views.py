"""A buyer's marked view, as the vendor makes it and as the buyer's role sees it."""

import io
import re
from unittest import mock

import psycopg
import pytest

from auditor.jobs.selling.seller import Seller
from tests.databases.policies import TABLE, TYPES
from tests.support import ALDER, BIRCH, named, read_text


class Vendor:
    def __init__(self, shop, database):
        self.shop, self.database = shop, database
        database.load("policies", TABLE, **TYPES)

    def command(self, buyer=ALDER, view="for_alder", role="alder"):
        return "mark", "d", self.database.url, "--member", "policies", "--buyer", buyer, "--view", view, "--grant", role

    def sell(self, *options, **whom):
        return self.shop.json(*self.command(**whom), *options)["deliveries"][0]

    def file(self, *options):
        self.shop.json(*self.command()[:7], "--out", "copy.csv", "--overwrite", *options)
        return self.shop.read("copy.csv")

    def read(self, select="TABLE for_alder"):
        return read_text(io.BytesIO(self.database.csv(select, "alder")))

    def objects(self):
        return self.database.run("SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace ORDER BY 1")

    def deliveries(self):
        return self.shop.json("delivery", "list")["deliveries"]


@pytest.fixture
def vendor(registered, database, tmp_path):
    return Vendor(registered("edits", tmp_path), database)


def edited_ids(copy):
    return copy["id"][(copy != TABLE).any(axis=1)].tolist()


@pytest.mark.parametrize(
    ("plan", "options"),
    [
        pytest.param("edits", "", marks=pytest.mark.slow),
        pytest.param("decoys", "", marks=pytest.mark.slow),
        pytest.param("two_ids", "", marks=pytest.mark.slow),
        ("everything", ""),
        pytest.param(
            "withheld",
            "--where region=north --where region=East --columns region,age_band,vehicle,premium",
            marks=pytest.mark.slow,
        ),
        pytest.param("edits", "--rows 900 --keep cover", marks=pytest.mark.slow),
    ],
)
def test_a_view_gives_the_rows_of_the_file_in_their_order(registered, database, tmp_path, plan, options):
    vendor = Vendor(registered(plan, tmp_path), database)
    delivery, seen = vendor.sell(*options.split()), vendor.read()
    assert seen.equals(vendor.file(*options.split()))
    assert delivery["cells_changed"] > 50
    assert (delivery["rows"], delivery["sha256"]) == (len(seen), vendor.deliveries()[-1]["sha256"])


@pytest.mark.slow
def test_rows_of_a_view_name_its_buyer(vendor):
    vendor.sell()
    assert named(vendor.shop.scan(vendor.database.url_of("alder"), "--query", "TABLE for_alder LIMIT 300")) == [ALDER]


def test_a_buyer_can_read_their_view_and_nothing_else(vendor):
    vendor.database.run("ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC, alder")
    vendor.sell()
    vendor.sell(buyer=BIRCH, view="for_birch", role="birch")
    readable = """SELECT relname FROM pg_class WHERE relnamespace = 'public'::regnamespace
        AND has_table_privilege(oid, 'SELECT, INSERT, UPDATE, DELETE, TRIGGER, REFERENCES')"""
    assert vendor.database.run(readable, "alder") == [("for_alder",)]
    with pytest.raises(psycopg.errors.InsufficientPrivilege):
        vendor.database.run("EXPLAIN TABLE for_birch", "alder")


def test_plans_functions_errors_and_settings_show_a_buyer_no_true_cell(registered, database, tmp_path):
    vendor = Vendor(registered("withheld", tmp_path), database)
    vendor.sell()
    seen, true = vendor.read().set_index("id"), TABLE.set_index("id")
    is_edited = seen["vehicle"] != true["vehicle"][seen.index]
    edited, intact, withheld = is_edited.idxmax(), is_edited.idxmin(), true.index.difference(seen.index)[0]
    with database.connect("alder") as buyer:

        def counts(row, column, label):
            ask = f"EXPLAIN (ANALYZE, TIMING off, COSTS off) SELECT * FROM for_alder WHERE id = {row} AND {column} = %s"
            plan = "\n".join(line for (line,) in buyer.execute(ask, [label]))
            assert "policies_pkey" in plan
            return re.findall(r"rows=\d+|loops=\d+|Removed by.*|never executed", plan)

        assert counts(edited, "vehicle", seen["vehicle"][edited]) == counts(intact, "vehicle", seen["vehicle"][intact])
        assert counts(edited, "vehicle", true["vehicle"][edited]) == counts(intact, "vehicle", "no such label")
        assert counts(withheld, "email", true["email"][withheld]) == counts(withheld, "email", "no such label")

        told = set()
        buyer.add_notice_handler(lambda notice: told.add(notice.message_primary))
        buyer.execute(
            """CREATE FUNCTION pg_temp.tell(int, text) RETURNS bool COST 0.0001 LANGUAGE plpgsql
            AS $$ BEGIN RAISE NOTICE '% %', $1, $2; RETURN true; END $$;
            SET DateStyle = 'German'; SET extra_float_digits = -5; SET client_encoding = 'LATIN1';
            SELECT count(*) FROM for_alder WHERE pg_temp.tell(id, vehicle)"""
        )
        assert told == {f"{row} {label}" for row, label in seen["vehicle"].items()}
        assert buyer.execute(f"SELECT count(*) FROM for_alder WHERE 1 / (id - {withheld}) < 9").fetchone() == (
            len(seen),
        )
        headers = "SELECT DISTINCT pg_column_size(vehicle) - length(vehicle) FROM for_alder"
        assert len(buyer.execute(headers).fetchall()) == 1


@pytest.mark.slow
def test_a_plan_does_not_tell_a_decoy_from_a_true_row(registered, database, tmp_path):
    vendor = Vendor(registered("decoys", tmp_path), database)
    vendor.sell()
    decoys = set(vendor.read()["id"]) - set(TABLE["id"])
    explain = "EXPLAIN (ANALYZE, TIMING off, SUMMARY off) SELECT * FROM for_alder WHERE id = "
    plans = {str(database.run(explain + row, "alder")).replace(f"= {row})", "") for row in (*decoys, "7")}
    assert (len(decoys), len(plans)) == (5, 1)


def test_a_transaction_older_than_the_view_sees_no_true_row(vendor):
    with vendor.database.connect("alder") as buyer:
        buyer.execute("BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
        vendor.sell()
        assert buyer.execute("TABLE for_alder").fetchall() == []


def test_an_edit_lapses_with_its_row_until_the_view_is_marked_again(vendor):
    first, before = vendor.sell(), vendor.read()
    count, (changed, *others) = len(vendor.objects()), edited_ids(before)
    vendor.database.run(f"UPDATE policies SET premium = 1 WHERE id = {changed}")
    now = vendor.read("SELECT * FROM for_alder ORDER BY id").assign(premium=TABLE["premium"])
    assert edited_ids(now) == others

    vendor.database.run("ALTER TABLE policies ADD note text; CREATE VIEW own AS SELECT id FROM for_alder")
    vendor.sell()
    assert vendor.read().equals(vendor.file())
    assert len(vendor.objects()) == count + 1
    assert vendor.shop.json("delivery", "void", first["id"])["views"] == []
    assert len(vendor.read()) == len(TABLE)


@pytest.mark.slow
def test_odd_names_and_types_stay_what_they_are(vendor):
    name = """a"; DROP TABLE policies; --%s{}"""
    vendor.database.run(
        """CREATE DOMAIN label AS varchar(20) NOT NULL; CREATE TYPE mood AS ENUM ('ok'); CREATE ROLE "x""; --%s";
        CREATE SCHEMA "Our Data"; ALTER TABLE policies ALTER vehicle TYPE label, ALTER id TYPE text,
            ADD "b"" {} %s" json DEFAULT '{"a": 1}', ADD edit point DEFAULT '(1,2)', ADD rank mood[] DEFAULT '{ok}',
            ADD bucket bool DEFAULT true"""
    )
    vendor.sell(view=f"Our Data.{name}", role='x"; --%s')
    select = 'TABLE "Our Data"."{}"'.format(name.replace('"', '""'))
    assert len(vendor.database.run(f'SET ROLE "x""; --%s"; {select}')) == len(TABLE)
    seen = read_text(io.BytesIO(vendor.database.csv(select)))
    assert seen.assign(bucket="true").equals(vendor.file())


def test_what_would_expose_rows_or_replace_anothers_is_refused(vendor):
    vendor.sell()
    objects = vendor.objects()
    vendor.database.run(
        "CREATE ROLE staff; GRANT SELECT (vehicle) ON policies TO staff; CREATE ROLE aide NOINHERIT IN ROLE staff"
    )
    for view, role, cause in [
        ("for_alder", "birch", "the view of another buyer"),
        ("policies", "birch", "this name is taken"),
        ("b" * 64, "birch", "1 to 63 bytes"),
        ("for_birch", "alder", "'alder' can read for_alder"),
        ("for_birch", "aide", "'aide' can read policies"),
        ("for_birch", "public", "no role called 'public'"),
    ]:
        assert cause in vendor.shop.fails(*vendor.command(BIRCH, view, role))
    assert (vendor.objects(), len(vendor.deliveries())) == (objects, 1)


@pytest.mark.slow
def test_a_view_needs_an_id_and_postgresql(registered, database, tmp_path):
    vendor = Vendor(registered("no_id", tmp_path), database)
    assert "--id" in vendor.shop.fails(*vendor.command())
    assert "postgresql://" in vendor.shop.fails("mark", "d", "table.csv", "--buyer", ALDER, "--view", "v")


@pytest.mark.slow
def test_a_failure_leaves_neither_a_view_nor_a_delivery(vendor):
    objects, test = vendor.objects(), Seller._test
    with mock.patch("auditor.records.store.RecordStore.add", side_effect=OSError("the disk is full")):
        assert "disk is full" in vendor.shop.fails(*vendor.command())

    def cut_off(*arguments):
        vendor.database.run(
            """SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity
            WHERE datname = current_database() AND state = 'idle in transaction'"""
        )
        return test(*arguments)

    with mock.patch.object(Seller, "_test", cut_off):
        assert vendor.database.url in vendor.shop.fails(*vendor.command())
    assert (vendor.objects(), vendor.deliveries()) == (objects, [])
    vendor.shop.json("vault", "check")

    # A process that is killed cannot tidy up, so the next one does.
    with mock.patch.object(Seller, "_test", cut_off), mock.patch("auditor.jobs.selling.views._forget_unless_made"):
        vendor.shop.fails(*vendor.command())
    vendor.sell()
    assert [bool(delivery["void"]) for delivery in vendor.deliveries()] == [True, False]


def test_voiding_and_erasing_drop_the_view_or_say_how(vendor):
    objects, delivery = vendor.objects(), vendor.sell()
    assert "Dropped the view public.for_alder" in vendor.shop.run("delivery", "void", delivery["id"]).out
    assert vendor.objects() == objects
    vendor.sell()
    vendor.database.run("CREATE VIEW own AS TABLE for_alder")
    (said,) = vendor.shop.json("erase", "buyer", ALDER, "--yes")["views"][-1:]
    vendor.database.run(said.partition("run there: ")[2])
    assert vendor.objects() == objects
