"""Runs the `francis` program, and turns its output into values and exceptions."""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Mapping
from typing import Any

Report = dict[str, Any]

# These options take "on" or "off". Any other option that is True or False is a bare flag.
ON_OR_OFF = frozenset({"keep_awake", "pushback", "rate_control", "reorder"})
# These are given once for each value. Any other list is joined with commas.
REPEATED = frozenset({"param", "private", "salloc", "sbatch"})
# The seconds that an interrupted command gets to save its results and remove its lab.
PATIENCE = 60


class FrancisError(Exception):
    """A command failed. The text is the command's own message.

    `exit_code` is 2 for bad input. `report` is the JSON that the command printed, if any.
    """

    def __init__(self, message: str, exit_code: int = 1, report: Report | None = None) -> None:
        super().__init__(message)
        self.exit_code = exit_code
        self.report = report


def program() -> str:
    path = shutil.which("francis")
    if path is None:
        raise FrancisError("there is no `francis` on the PATH (install it, or add its folder)")
    return path


def option_words(options: Mapping[str, object]) -> list[str]:
    """`host_rate="1gbit"` becomes `--host-rate=1gbit`. An option that is None is left out."""
    words: list[str] = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool):
            if name in ON_OR_OFF:
                words.append(f"{flag}={'on' if value else 'off'}")
            elif value:
                words.append(flag)
        elif isinstance(value, Mapping):
            words += [f"{flag}={key}={item}" for key, item in value.items()]
        elif isinstance(value, Iterable) and not isinstance(value, str):
            values = [str(item) for item in value]
            if values and name not in REPEATED:
                values = [",".join(values)]
            words += [f"{flag}={item}" for item in values]
        elif value is not None:
            words.append(f"{flag}={value}")
    return words


def error_message(lines: Iterable[str]) -> str:
    """Returns the error that ends a command's standard error, and prints the lines before it."""
    message: list[str] = []
    for line in lines:
        if message or line.startswith(("francis: ", "error: ")):
            message.append(line)
        else:
            print(line, end="", file=sys.stderr, flush=True)
    text = "".join(message).partition(": ")[2]
    return text.partition("\nUsage:")[0].partition("\nFor more information")[0].strip()


def failure(message: str, exit_code: int, report: Report | None = None) -> FrancisError:
    return FrancisError(message or f"francis ended with status {exit_code}", exit_code, report)


def command(*words: object, **options: object) -> Report:
    """Runs any command of francis, such as `command("sim", "clock", "fattree8", seed=2)`.

    Returns its JSON. Its warnings and its progress go to standard error.
    """
    # setpriv has the kernel end the command, and so its lab, if Python is killed.
    arguments = ["setpriv", "--pdeathsig", "KILL", program(), "--json"]
    with (
        tempfile.TemporaryFile() as output,
        subprocess.Popen(
            [*arguments, *map(str, words), *option_words(options)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            start_new_session=True,
        ) as process,
    ):
        try:
            message = error_message(process.stderr or ())
            process.wait()
        except BaseException:
            process.send_signal(signal.SIGINT)
            try:
                process.communicate(timeout=PATIENCE)
            finally:
                process.kill()
            raise
        output.seek(0)
        try:
            report: Report | None = json.load(output)
        except ValueError:
            report = None
    if process.returncode != 0:
        raise failure(message, process.returncode, report)
    if report is None:
        raise FrancisError("the command printed no JSON")
    return report
