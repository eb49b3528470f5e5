"""Worker processes that end with their command, however and whenever it ends.

The standard process pool cannot promise that. Ctrl-C reaches its workers while they still import,
it can only wait for those that are busy, and they outlive a parent that is killed. These run
outside the terminal's process group, and leave as soon as their pipe closes.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from typing import Any

from opactrl._caller import warn
from opactrl.errors import OpactrlError

_IN_HAND = 2  # items for each worker, so that none waits for the next


class Workers(Executor):
    """An executor that offers `map` only. Use it in a `with` statement."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._processes: list[Any] = []

    def _start(self) -> None:
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
        # Threads of small matrix products would only fight for the cores.
        environment.setdefault("OPENBLAS_NUM_THREADS", "1")
        self._processes.append(
            subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=environment,
                start_new_session=True,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )
        )

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:  # type: ignore[override]
        """The function's results, in order."""
        items = list(items)
        count = min(self._count, len(items))
        while len(self._processes) < count:
            with _signals_deferred():  # or `shutdown` might not know of the new process
                self._start()
        pickled = pickle.dumps(function)
        for process in self._processes[:count]:
            _send(process, pickled)
        ahead = _IN_HAND * count
        for k in range(-ahead, len(items)):
            if k >= 0:
                yield _receive(self._processes[k % count])
            if k + ahead < len(items):
                _send(self._processes[k % count], pickle.dumps(items[k + ahead]))
        self.shutdown()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End every worker at once."""
        for process in self._processes:
            process.kill()
        while self._processes:
            with suppress(OSError), self._processes.pop():
                pass  # leaving closes its pipes and waits for it


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Let Ctrl-C and SIGTERM act only after the block."""
    received: list[int] = []
    is_main = threading.current_thread() is threading.main_thread()
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM) * is_main
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if received:
            signal.raise_signal(received[0])


def _send(process: Any, message: bytes) -> None:
    with suppress(OSError):  # if the worker has gone, `_receive` says so
        pickle.dump(message, process.stdin)
        process.stdin.flush()


def _receive(process: Any) -> Any:
    try:
        result, error, doubts = pickle.load(process.stdout)
    except (EOFError, pickle.UnpicklingError):
        raise OpactrlError(
            f"A worker ended early, with status {process.wait()}. If memory ran out, use fewer.",
            key="workers",
        ) from None
    warn(*doubts)
    if error:
        raise error
    return result


def serve() -> None:
    """Be a worker: read a function and then items from standard input, and answer each item."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a stray print must not land among the answers
    messages: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                messages.put(pickle.load(requests))
        os._exit(0)

    # On Windows, importing NumPy can hang while another thread reads standard input itself.
    requests = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=listen, daemon=True).start()
    function = pickle.loads(messages.get())
    while True:
        item, result, error = pickle.loads(messages.get()), None, None
        with warnings.catch_warnings(record=True) as caught:
            try:
                result = function(item)
            except Exception as raised:
                error = raised
        try:
            pickle.dump((result, error, [each.message for each in caught]), answers)
            answers.flush()
        except OSError:
            os._exit(0)
