"""Signal handlers for an event loop, on Windows too."""

import asyncio
import signal
from collections.abc import Callable, Iterable


def on_signals(numbers: Iterable[signal.Signals], callback: Callable[[], object]) -> None:
    """Have the running loop call back at each of these signals, in place of any earlier handler."""
    loop = asyncio.get_running_loop()
    for number in numbers:
        try:
            loop.add_signal_handler(number, callback)
        except NotImplementedError:  # Windows
            signal.signal(
                number, lambda *_: loop.is_closed() or loop.call_soon_threadsafe(callback)
            )
