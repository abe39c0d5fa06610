"""The `rocc` command. Results go to standard output, and everything else to standard error."""

from __future__ import annotations

import gc
import importlib
import logging
import os
import sys
from collections.abc import Callable, Sequence

from rocc.cli import startup
from rocc.cli.arguments import parser
from rocc.errors import Error


def main(arguments: Sequence[str] | None = None, prepare: Callable[[], None] = lambda: None) -> int:
    """Run one command, and return its exit code."""
    log, handler = logging.getLogger("rocc"), logging.StreamHandler(sys.stderr)
    log.addHandler(handler)
    try:
        options = parser().parse_args(arguments)
        prepare()
        code: int = importlib.import_module(f"rocc.cli.{options.command}").run(options)
        sys.stdout.flush()
        return code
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
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        log.removeHandler(handler)


def run() -> None:
    """The entry point of the process."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    code = main(prepare=startup.prepare)
    gc.freeze()  # spares a collection at exit
    sys.exit(code)
