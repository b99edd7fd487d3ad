"""The `shieldrl` command. Only the command that is asked for is imported, so help is quick."""

import difflib
import importlib
import importlib.metadata
import io
import os
import sys
from collections.abc import Sequence

COMMANDS = {
    "list": "Show the tasks, shields, algorithms and bundled studies.",
    "train": "Train one agent, with or without a shield.",
    "evaluate": "Score a trained agent with its shield on and off.",
    "simulate": "Plot a controller's trajectory behind one shield or all of them.",
    "compare": "Run a study's arms over seeds, and report the result.",
    "report": "Rebuild a study's report from its folder.",
    "verify": "Prove or refute that a safety spec is sound.",
    "gallery": "Redraw the gallery of examples.",
}

BAD_INPUT = 2
INTERRUPTED = 130  # 128 + SIGINT, as shells report it
CLOSED_PIPE = 141  # 128 + SIGPIPE


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    name, *arguments = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):  # a legacy code page lacks signs such as ×
        sys.stdout.reconfigure(errors="replace")
    try:
        return _dispatch(name, arguments)
    except BrokenPipeError:
        # The reader (`| head`) has gone; without this Python fails again while flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return CLOSED_PIPE
    except (ValueError, OSError) as error:
        if os.environ.get("SHIELDRL_TRACEBACK"):
            raise
        print(f"shieldrl: error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("shieldrl: interrupted", file=sys.stderr)
        return INTERRUPTED


def _dispatch(name: str, arguments: list[str]) -> int:
    if name in ("-h", "--help", "help"):
        print(_overview())
        return 0
    if name == "--version":
        print("shieldrl", importlib.metadata.version("shieldrl"))
        return 0
    if name not in COMMANDS:
        nearest = difflib.get_close_matches(name, COMMANDS, n=1)
        hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
        raise ValueError(f"unknown command {name!r}{hint}; choose from {', '.join(COMMANDS)}")

    import tyro

    command = importlib.import_module(f"shieldrl.experiments.commands.{name}")
    options = tyro.cli(command.Options, args=arguments, prog=f"shieldrl {name}")
    return command.main(options)


def _overview() -> str:
    commands = "\n".join(f"  {name:<10}{purpose}" for name, purpose in COMMANDS.items())
    return (
        "usage: shieldrl COMMAND [OPTIONS]\n\n"
        "Safety shields for reinforcement learning.\n\n"
        f"commands:\n{commands}\n\n"
        "`shieldrl COMMAND --help` lists a command's options; `shieldrl --version` prints the\n"
        "version. To see what shields do, start with `shieldrl compare quickstart`."
    )
