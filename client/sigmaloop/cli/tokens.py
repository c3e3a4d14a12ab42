"""Users' tokens, and tokens for farm jobs."""

from __future__ import annotations

from typing import Annotated

import typer

from sigmaloop.cli.common import AsJson, duration, opened
from sigmaloop.cli.output import local_time, note, print_table, printed_as_json, say
from sigmaloop.client import connect

commands = typer.Typer()
group = typer.Typer(help="Make, list and revoke tokens.", no_args_is_help=True)
commands.add_typer(group, name="token")


@commands.command()
def whoami(as_json: AsJson = False) -> None:
    """Show whose token this is.

    \b
    Example:
      SIGMALOOP_TOKEN=... sigmaloop whoami
    """
    with connect() as client:
        me = client.me()
    if not printed_as_json(me, as_json):
        say(me["user"] + (" (admin)" if me["admin"] else ""))


@group.command()
def create(
    user: Annotated[str | None, typer.Argument(help="For this user (admins only).")] = None,
    study: Annotated[str | None, typer.Option("--study", metavar="STUDY", help="For this study's loop alone.")] = None,
    admin: Annotated[bool, typer.Option("--admin", help="With an admin's rights.")] = False,
    expires_in: Annotated[
        float | None, typer.Option(parser=duration, metavar="TIME", help="Such as 12h or 90d.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make a token and print it, this once.

    \b
    Examples:
      sigmaloop token create pdk --expires-in 90d
      sigmaloop token create --study ring --expires-in 2d
    """
    if study and not user and not admin:
        with opened(study) as found:
            made = found.create_token(expires_in=expires_in)
    elif user and not study:
        with connect() as client:
            made = client.create_token(user, admin=admin, expires_in=expires_in)
    else:
        raise typer.BadParameter("name a user, or give --study alone")
    if not printed_as_json(made, as_json):
        note(f"token {made['id']}; it is not shown again")
        say(made["token"])


@group.command("list")
def list_tokens(as_json: AsJson = False) -> None:
    """List your tokens, or as an admin everyone's.

    \b
    Example:
      sigmaloop token list
    """
    with connect() as client:
        found = client.tokens()
    if not printed_as_json(found, as_json):
        print_table(
            ["id", "user", "scope", "created", "expires", "revoked"],
            (
                [
                    token["id"],
                    token["user"],
                    f"study {token['study_id']}" if token["study_id"] else "admin" if token["admin"] else "user",
                    *(local_time(token.get(key)) for key in ("created_at", "expires_at", "revoked_at")),
                ]
                for token in found
            ),
        )


@group.command()
def revoke(id: Annotated[str, typer.Argument(help="The token's id, not the token.")]) -> None:
    """Revoke a token.

    \b
    Example:
      sigmaloop token revoke 3f9c21d07a5b4e68
    """
    with connect() as client:
        client.revoke_token(id)
    note(f"revoked token {id}")
