"""The command line."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from gpusmc.cli.arguments import build_parser
from gpusmc.errors import Error


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"gpusmc: warning: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    parsed = build_parser().parse_args(arguments)
    # A batch system's polite kill keeps the work done so far, as Ctrl-C does.
    handlers: dict[int, Any] = {
        signal.SIGTERM: lambda *_: signal.raise_signal(signal.SIGINT),
        signal.SIGINT: signal.default_int_handler,
    }
    is_main = threading.current_thread() is threading.main_thread()
    previous = {number: signal.signal(number, handler) for number, handler in handlers.items() if is_main}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = _show_warning
            parsed.command(parsed)
            sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (Error, OSError, MemoryError) as error:
        print(f"gpusmc: error: {str(error) or 'out of memory'}", file=sys.stderr, flush=True)
        if getattr(parsed, "comm", None) and parsed.comm.Get_size() > 1:
            parsed.comm.Abort(1)
        return 1
    except KeyboardInterrupt:
        saved = getattr(parsed, "checkpoint", None)
        print(
            "gpusmc: interrupted" + (f"; go on from {saved} with --resume" if saved and os.path.exists(saved) else ""),
            file=sys.stderr,
        )
        return 130
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    return 0
