"""The `rocc` command. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import importlib
import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout

from rocc.cli import startup
from rocc.cli.arguments import parser
from rocc.cli.streams import Guarded
from rocc.common import signals
from rocc.errors import Error


def main(arguments: Sequence[str] | None = None, prepare: Callable[[], None] = lambda: None) -> int:
    """Run one command, and return its exit code."""
    output = Guarded(sys.stdout)
    with redirect_stdout(output), redirect_stderr(Guarded(sys.stderr)):
        code = _dispatch(arguments, prepare)
        output.flush()
        if output.error and not isinstance(output.error, BrokenPipeError):  # a reader such as `head` may stop early
            print(f"error: cannot write to standard output: {output.error.strerror}", file=sys.stderr)
            return code or Error.exit_code
    return code


def _dispatch(arguments: Sequence[str] | None, prepare: Callable[[], None]) -> int:
    """Parse the arguments, run the command, and turn errors into exit codes."""
    log, handler = logging.getLogger("rocc"), logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    try:
        options = parser().parse_args(arguments)
        prepare()
        with signals.terminable(signals.HANG_UP):
            code: int = importlib.import_module(f"rocc.cli.{options.command}").run(options)
        return code
    except signals.Ended as stop:
        print(f"ended by {stop.name}", file=sys.stderr)
        return int(stop.code or 0)
    except SystemExit as stop:  # from argparse
        return int(stop.code or 0)
    except Error as error:
        print(error, file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except MemoryError:
        print("error: out of memory\n  hint: make the model smaller, or lower --max-size to see where", file=sys.stderr)
        return 3
    finally:
        log.removeHandler(handler)


def run() -> None:
    """The entry point of the process."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    startup.leave(main(prepare=startup.prepare))
