"""The `doseswitch` command. Each part is imported only when it runs, so that --help is quick."""

import argparse
import gc
import io
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from doseswitch import __version__
from doseswitch.errors import RefusalError, SetupError, UnreachableError
from doseswitch.logs import configure_logging
from doseswitch.scopes import SCOPES, Scope
from doseswitch.settings import Settings, load_settings

_COMMANDS = {
    "serve": "Migrate, then run the API and workers. Without DOSESWITCH_DATABASE_URL, run Postgres too.",
    "demo": "Analyse the bundled synthetic trials through the whole service, and print a summary.",
    "analyze": "Analyse a file and print the result: in this process, or on the service at --url.",
    "api": "Run the API alone. Needs DOSESWITCH_DATABASE_URL.",
    "worker": "Run one worker. Needs DOSESWITCH_DATABASE_URL.",
    "migrate": "Bring the database up to date. Needs DOSESWITCH_DATABASE_URL.",
    "keys": "Create, list and revoke API keys.",
    "audit": "Print who uploaded, read patient rows or deleted what, as JSON lines, oldest first.",
    "backup": "Write all of doseswitch's data to a file.",
    "restore": "Load a backup into a new data folder or an empty database.",
}
_KEY_COMMANDS = {
    "create": "Make a key, and print it alone on standard output. From the first, every /v1 route needs one.",
    "list": "List the keys, without their secrets.",
    "revoke": "Revoke a key, at once.",
}


def build_parser() -> argparse.ArgumentParser:
    """The parser of every command and flag."""
    parser = argparse.ArgumentParser(
        prog="doseswitch", description="Estimate the effect of dose switching in the patients who switched."
    )
    commands = _add_commands(parser, "command", _COMMANDS)
    keys = _add_commands(commands["keys"], "action", _KEY_COMMANDS)
    for command in (parser, *commands.values()):
        command.add_argument("--version", action="version", version=f"doseswitch {__version__}")
    for command in (*commands.values(), *keys.values()):
        command.add_argument("--quiet", action="store_true", help="log only warnings and errors")
    for command in (*(commands[name] for name in ("serve", "keys", "audit", "backup", "restore")), *keys.values()):
        about = "the embedded Postgres's folder (default: doseswitch in your data folder)"
        command.add_argument("--data-dir", type=Path, default=argparse.SUPPRESS, help=about)
    for command in (commands["serve"], commands["api"]):
        command.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
        command.add_argument("--port", type=int, help="the port; 0 picks a free one (default: 8000)")
    commands["serve"].add_argument(
        "--workers", type=int, metavar="N", help="worker processes (default: one per core, 4 at most)"
    )
    commands["worker"].add_argument("--health-port", type=int, metavar="PORT", help="answer /healthz and /readyz here")
    # How `serve` hands its listening socket to the API's process.
    commands["api"].add_argument("--socket-fd", type=int, help=argparse.SUPPRESS)
    _add_analyze_arguments(commands["analyze"])
    for command in (commands["analyze"], commands["demo"]):
        command.add_argument(
            "--report", type=Path, metavar="FILE", help="write the report here: .html, or .docx for Word"
        )
    keys["create"].add_argument("--project", required=True, metavar="NAME", help="whose data the key reaches")
    keys["create"].add_argument("--read-only", action="store_true", help="allow GET alone, of patient rows too")
    about = "any of results (read), submit (start and stop jobs) and data (datasets and patient rows); default: all"
    keys["create"].add_argument("--scopes", type=_scopes, metavar="A,B", help=about)
    keys["create"].add_argument("--expires-days", type=_days, metavar="N", help="let it expire (default: never)")
    keys["revoke"].add_argument("key", metavar="ID", help="the key's id, or the key itself")
    for command in (keys["list"], commands["audit"]):
        command.add_argument("--project", metavar="NAME", help="only this project's")
    for command in (commands["backup"], commands["restore"]):
        command.add_argument("file", type=Path, metavar="FILE")
    return parser


def _scopes(text: str) -> list[Scope]:
    named = set(text.replace(",", " ").split())
    if not named or not named <= set(SCOPES):
        raise argparse.ArgumentTypeError(f"name some of {','.join(SCOPES)}")
    return [scope for scope in SCOPES if scope in named]


def _days(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) <= 100_000:
            return float(text)
    raise argparse.ArgumentTypeError("give a number of days above 0, and 100000 at most")


def _add_analyze_arguments(command: argparse.ArgumentParser) -> None:
    def option(text: str) -> tuple[str, str]:
        name, value = text.split("=", 1)
        return name, value

    command.add_argument("data", type=Path, metavar="DATA", help="a file that holds both trials, in any format")
    command.add_argument("request", type=Path, metavar="REQUEST.json", help="the request; its `dataset` is ignored")
    command.add_argument("--json", action="store_true", help="print the whole job as JSON, in place of a summary")
    command.add_argument("--url", help="a running service; its key is read from DOSESWITCH_API_KEY")
    about = "an upload option, such as sheet=Data; may be repeated"
    command.add_argument("--option", type=option, action="append", default=[], metavar="NAME=VALUE", help=about)
    command.epilog = (
        "Exit codes: 0 done; 1 a local fault; 2 wrong usage; 3 the data or the request was refused; "
        "4 the key was refused; 5 the service failed or cannot be reached; 130 interrupted."
    )


def _add_commands(
    parent: argparse.ArgumentParser, dest: str, texts: dict[str, str]
) -> dict[str, argparse.ArgumentParser]:
    subparsers = parent.add_subparsers(dest=dest, required=True, metavar=dest.upper())
    return {name: subparsers.add_parser(name, help=text, description=text) for name, text in texts.items()}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if os.getpid() == 1:  # as in a container: process 1 gets only the signals that it handles
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    gc.set_threshold(20_000)  # or the start is slowed by looking for garbage among modules
    arguments = build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal that is not UTF-8 has no π
    configure_logging(logging.WARNING if arguments.quiet else logging.INFO)
    try:
        flags = {name: value for name, value in vars(arguments).items() if name in Settings.model_fields}
        _run(arguments, load_settings(**flags))
    except SetupError as error:
        print(f"doseswitch: {error}", file=sys.stderr)
        return 5 if isinstance(error, UnreachableError) else 1
    except RefusalError as refused:
        for problem in refused.problems:
            print(
                f"doseswitch: {problem.code}{problem.pointer and f' at {problem.pointer}'}: {problem.detail}",
                file=sys.stderr,
            )
        return 4 if refused.status in (401, 403) else 5 if refused.status >= 429 else 3
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except KeyboardInterrupt:
        return 130
    return 0


def _run(arguments: argparse.Namespace, settings: Settings) -> None:
    match arguments.command:
        case "serve":
            from doseswitch.runtime.serve import serve

            serve(settings, quiet=arguments.quiet)
        case "demo":
            from doseswitch.runtime.demo import demo

            demo(arguments.report)
        case "analyze":
            from doseswitch.runtime.analyze import analyze

            given = arguments.data, arguments.request, arguments.option
            analyze(*given, url=arguments.url, report=arguments.report, as_json=arguments.json)
        case "api":
            from doseswitch.runtime.api_server import run_api

            run_api(settings, arguments.socket_fd)
        case "worker":
            from doseswitch.jobs.worker import run_worker
            from doseswitch.tracing import exporting_traces

            with exporting_traces("doseswitch-worker"):
                run_worker(settings)
        case "migrate":
            from doseswitch.store.schema import migrate

            print(f"The database is at revision {migrate(settings.required_database_url())}.")
        case _:
            _administer(arguments, settings)


def _administer(arguments: argparse.Namespace, settings: Settings) -> None:
    from doseswitch.runtime import admin

    match getattr(arguments, "action", arguments.command):
        case "create":
            allowed = {"read_only": arguments.read_only, "scopes": arguments.scopes}
            admin.create_key(settings, arguments.project, days=arguments.expires_days, **allowed)
        case "list":
            admin.list_keys(settings, arguments.project)
        case "revoke":
            admin.revoke_key(settings, arguments.key)
        case "audit":
            admin.print_audit(settings, arguments.project)
        case "backup":
            admin.backup(settings, arguments.file)
        case "restore":
            admin.restore(settings, arguments.file)
