"""`layerfdr completion`."""

import click


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that sets up shell completion.

    \b
    Example, for ~/.bashrc:
      eval "$(layerfdr completion bash)"
    """
    from click.shell_completion import BashComplete, FishComplete, ZshComplete

    kind = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}[shell]
    click.echo(kind(click.get_current_context().find_root().command, {}, "layerfdr", "_LAYERFDR_COMPLETE").source())
