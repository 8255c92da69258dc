"""The `layerfdr` command. Each command imports what it needs when it runs, so that all start quickly."""

import io
import os
import sys

import click

from layerfdr.cli import audit, check, compare, decide, demo, growthbook, repair, run, send, simulate, status, tail
from layerfdr.cli.signals import interrupts_unwrapped
from layerfdr.cli.terminal import say
from layerfdr.errors import LayerFDRError, suggestion


class _Commands(click.Group):
    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in self.commands and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"there is no command {args[0]!r}{suggestion(args[0], self.commands)}")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> None:
        """Exit with 2 for the user's own mistake, and quietly, as the signals would, for Ctrl-C or a closed pipe."""
        try:
            try:
                with interrupts_unwrapped():
                    super().invoke(ctx)
            finally:
                sys.stdout.flush()
        except KeyboardInterrupt:
            ctx.exit(130)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(141)
        except ModuleNotFoundError as error:  # the container image leaves out what a worker does not need
            say("error", f"this needs the package {error.name}, which is not installed here")
            ctx.exit(2)
        except (LayerFDRError, OSError, MemoryError) as error:
            if isinstance(error, OSError) and error.strerror:
                say("error", f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
            else:
                say("error", "out of memory" if isinstance(error, MemoryError) else str(error))
            ctx.exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="layerfdr", prog_name="layerfdr")
def layerfdr() -> None:
    """Decide, as each test result arrives, whether it is a discovery, holding the false discovery rate in
    several groupings at once.

    \b
    Examples:
      layerfdr demo
      layerfdr decide results.xlsx --layers team,metric
    """


@layerfdr.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script that sets up shell completion.

    \b
    Example, for ~/.bashrc:
      eval "$(layerfdr completion bash)"
    """
    from click.shell_completion import BashComplete, FishComplete, ZshComplete

    kind = {"bash": BashComplete, "zsh": ZshComplete, "fish": FishComplete}[shell]
    click.echo(kind(layerfdr, {}, "layerfdr", "_LAYERFDR_COMPLETE").source())


for _command in (
    audit.audit,
    check.check,
    compare.compare,
    decide.decide,
    demo.demo,
    growthbook.growthbook,
    repair.repair,
    run.broker,
    run.dev,
    run.worker,
    send.send,
    simulate.simulate,
    status.status,
    tail.tail,
):
    layerfdr.add_command(_command)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here uses BLAS, whose threads cost time and memory
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # files and pipes get UTF-8, whatever the locale
            stream.reconfigure(encoding=stream.encoding if stream.isatty() else "utf-8", errors="backslashreplace")
    layerfdr(prog_name="layerfdr")
