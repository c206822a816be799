"""A PostgreSQL server of our own, from the system's package. It listens only on a socket in its own folder."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg
from psycopg.sql import SQL, Identifier

_FOUND = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True), shutil.which("initdb")]
PROGRAMS = next((Path(path).resolve().parent for path in _FOUND if path), None)


class Database:
    def __init__(self, folder, name):
        self.folder, self.name = folder, name
        self.url = self.url_of("postgres")

    def url_of(self, role):
        return f"postgresql://{role}@/{self.name}?host={self.folder}"

    def connect(self, role="postgres"):
        return psycopg.connect(self.url_of(role), autocommit=True)

    def run(self, statements, role="postgres"):
        """The rows of the last statement."""
        with self.connect(role) as connection:
            cursor = connection.execute(statements)
            while cursor.nextset():
                pass
            return cursor.fetchall() if cursor.description else None

    def csv(self, select, role="postgres"):
        with self.connect(role) as connection, connection.cursor() as cursor:
            cursor.execute("SET TimeZone = 'UTC'")
            with cursor.copy(f"COPY ({select}) TO STDOUT (FORMAT csv, HEADER)") as copy:
                return b"".join(map(bytes, copy))

    def load(self, name, frame, **types):
        """Columns are text, unless `types` says otherwise."""
        columns = SQL(", ").join(Identifier(column) + SQL(f" {types.get(column, 'text')}") for column in frame)
        with self.connect() as connection:
            connection.execute(SQL("CREATE TABLE {} ({})").format(Identifier(name), columns))
            with connection.cursor().copy(SQL("COPY {} FROM STDIN (FORMAT csv)").format(Identifier(name))) as copy:
                copy.write(frame.to_csv(index=False, header=False))
            connection.execute(SQL("ANALYZE {}").format(Identifier(name)))

    def another(self, name):
        self.run(f"CREATE DATABASE {name}")
        return Database(self.folder, name)


@contextmanager
def server():
    """The role `guarded` needs a password, and no other does."""
    user = "postgres" if os.geteuid() == 0 else None  # initdb refuses root
    with tempfile.TemporaryDirectory(prefix="pg") as folder:
        data = Path(folder, "data")

        def call(program, *arguments):
            command = [PROGRAMS / program, "-D", data, *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL)

        if user:
            shutil.chown(folder, user)
        call("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        (data / "pg_hba.conf").write_text("local all guarded scram-sha-256\nlocal all all trust\n")
        call("pg_ctl", "-w", "-l", "log", "-o", f"-c listen_addresses= -c fsync=off -k {folder}", "start")
        try:
            yield Database(folder, "postgres")
        finally:
            call("pg_ctl", "-m", "immediate", "stop")
