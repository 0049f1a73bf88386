"""The `doseswitch` command. Each part is imported only when it runs, so that --help is quick."""

import argparse
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from doseswitch import __version__
from doseswitch.errors import SetupError
from doseswitch.logs import configure_logging
from doseswitch.settings import Settings, load_settings

_COMMANDS = {
    "serve": "Migrate, then run the API and workers. Without DOSESWITCH_DATABASE_URL, run Postgres too.",
    "demo": "Analyse the bundled synthetic trials through the whole service, and print a summary.",
    "api": "Run the API alone. Needs DOSESWITCH_DATABASE_URL.",
    "worker": "Run one worker. Needs DOSESWITCH_DATABASE_URL.",
    "migrate": "Bring the database up to date. Needs DOSESWITCH_DATABASE_URL.",
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="doseswitch", description="Estimate the effect of dose switching in the patients who switched."
    )
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands = {name: subparsers.add_parser(name, help=text, description=text) for name, text in _COMMANDS.items()}
    for command in (parser, *commands.values()):
        command.add_argument("--version", action="version", version=f"doseswitch {__version__}")
    for command in commands.values():
        command.add_argument("--quiet", action="store_true", help="log only warnings and errors")
    for command in (commands["serve"], commands["api"]):
        command.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
        command.add_argument("--port", type=int, help="the port; 0 picks a free one (default: 8000)")
    commands["serve"].add_argument(
        "--data-dir",
        type=Path,
        help="the embedded Postgres's folder (default: doseswitch in your data folder)",
    )
    commands["serve"].add_argument(
        "--workers", type=int, metavar="N", help="worker processes (default: one per core, 4 at most)"
    )
    # How `serve` hands its listening socket to the API's process.
    commands["api"].add_argument("--socket-fd", type=int, help=argparse.SUPPRESS)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    configure_logging(logging.WARNING if arguments.quiet else logging.INFO)
    try:
        flags = {name: value for name, value in vars(arguments).items() if name in Settings.model_fields}
        _run(arguments, load_settings(**flags))
    except SetupError as error:
        print(f"doseswitch: {error}", file=sys.stderr)
        return 1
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

            demo()
        case "api":
            from doseswitch.runtime.api_server import run_api

            run_api(settings, arguments.socket_fd)
        case "worker":
            from doseswitch.jobs.worker import run_worker

            run_worker(settings.required_database_url(), settings.poll_seconds)
        case "migrate":
            from doseswitch.store.schema import migrate

            print(f"The database is at revision {migrate(settings.required_database_url())}.")
