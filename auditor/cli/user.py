"""`user`: add, list, passwd, role, remove"""

import click

from auditor.cli import options
from auditor.cli.output import emit, table
from auditor.cli.unlock import ask, open_vault
from auditor.jobs.admin import users

_PASSWORD = "TABWITNESS_USER_PASSWORD"
_role = click.option("--role", type=click.Choice(users.ROLES), required=True)


@click.group()
def command() -> None:
    """Manage the console's accounts. Once there is one, the link that `serve` prints signs nobody in."""


@command.command()
@click.argument("name")
@_role
@options.common
def add(name: str, role: str) -> None:
    """Add an account. Its password is asked for, or read from TABWITNESS_USER_PASSWORD."""
    shown = users.add_user(open_vault(), name, role, ask(_PASSWORD, "The user's password", twice=True))
    emit(shown, [f"Added {shown.name}, as {role}."])


@command.command("list")
@options.common
def list_() -> None:
    """List the accounts."""
    shown = users.list_users(open_vault())
    emit({"users": shown}, table(["Name", "Role", "Added"], ((u.name, u.role, u.at[:10]) for u in shown), "No users."))


@command.command()
@click.argument("name")
@options.common
def passwd(name: str) -> None:
    """Set a new password, which ends the account's sessions."""
    records = open_vault()
    known = users.show_user(records, name)
    shown = users.set_password(records, known.name, ask(_PASSWORD, "The new password", twice=True))
    emit(shown, [f"{shown.name} has a new password, and is signed out everywhere."])


@command.command("role")
@click.argument("name")
@_role
@options.common
def role_(name: str, role: str) -> None:
    """Give an account another role, from its next request on."""
    shown = users.set_role(open_vault(), name, role)
    emit(shown, [f"{shown.name} is now {role}."])


@command.command()
@click.argument("name")
@options.common
def remove(name: str) -> None:
    """Remove an account, which ends its sessions. Its name stays in the log."""
    records = open_vault()
    shown = users.remove_user(records, name)
    last = "that was the last account, so the link that `serve` prints gives full access again"
    emit(shown, [f"Removed {shown.name}."], [] if users.list_users(records) else [last])
