"""The `layerfdr` command: it gathers those in `commands/`, and turns errors into exit statuses."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

import click

from layerfdr.cli import commands
from layerfdr.cli.signals import interrupts_unwrapped
from layerfdr.cli.streams import set_up_streams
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
    """Decide whether each experiment's variants should ship, and hold the rate of false ships and false discoveries.

    \b
    Examples:
      layerfdr demo
      layerfdr decide arms.csv --metrics metrics.csv --experiment-column experiment --arm-column variant
    """


for _module in iter_modules(commands.__path__):
    layerfdr.add_command(getattr(import_module(f"{commands.__name__}.{_module.name}"), _module.name))


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here uses BLAS, whose threads cost time and memory
    set_up_streams()
    layerfdr(prog_name="layerfdr")
