"""The entry point of the `delayspec` command."""

import atexit
import gc
import os
import sys

from delayspec._base.machine import keep_freed_memory
from delayspec._output.cli import failures
from delayspec._output.cli.run import run
from delayspec._output.cli.run_words import attach_files, plain_arguments


def _shorten_start_up() -> None:
    """Shorten start-up and exit. The settings affect the whole process, so a host is left alone."""
    if "numpy" in sys.modules:
        return
    # A run keeps BLAS to one thread, but its others would spin as it loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The imports and the exit would spend time on looking for garbage.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    keep_freed_memory()


def main() -> None:
    words = sys.argv[1:]
    with failures.reported_failures():
        if words[:1] == ["run"]:
            _shorten_start_up()
        if words[:1] in (["run"], ["init"]):
            words[1:] = attach_files(words[1:])
        # Loading typer takes a quarter of the time in which a run starts, so it is left for the
        # commands that need its help or its error messages.
        if words[:1] == ["run"] and (arguments := plain_arguments(words[1:])):
            run(**arguments)
            sys.exit(0)
        from delayspec._output.cli.commands import app

        app(words, prog_name="delayspec")
