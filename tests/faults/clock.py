"""Virtual time, and an asyncio event loop that runs on it."""

import asyncio
import heapq
import math
from collections import deque
from itertools import count

PASS_S = 1e-5  # what one pass of a loop takes, so that an effect comes later than its cause
THREAD_S = 0.002  # until work that was handed to a thread is done


class Clock:
    """Runs events in order of time, then of `rank`, then of arrival."""

    def __init__(self):
        self.now = 0.0
        self._events, self._numbers = [], count()

    def after(self, delay_s, action, *args, rank=0):
        self.at(self.now + delay_s, action, *args, rank=rank)

    def at(self, time, action, *args, rank=0):
        heapq.heappush(self._events, (time, rank, next(self._numbers), action, args))

    def follow(self, steps):
        """Run a generator, which yields the seconds that it wants to wait."""
        if (wait_s := next(steps, None)) is not None:
            self.after(wait_s, self.follow, steps)

    def run_for(self, length_s):
        events, end = self._events, self.now + length_s
        while events and events[0][0] <= end:
            time, _, _, action, args = heapq.heappop(events)
            if time > self.now:
                self.now = time
            action(*args)
        self.now = max(self.now, end)

    def run_until(self, condition, timeout_s=math.inf):
        """Test the condition each second. Return whether it came true in time."""
        end = self.now + timeout_s
        while not condition():
            if self.now >= end:
                return False
            self.run_for(1)
        return True


class _Task(asyncio.Task):
    """Hashed by number and not by address, so that a set of tasks has one order in every run."""

    def __init__(self, coro, number, **options):
        self._number = number
        super().__init__(coro, **options)

    def __hash__(self):
        return self._number


def _run_all(handles):
    for handle in handles:
        if not handle.cancelled():
            handle._run()


class Loop(asyncio.AbstractEventLoop):
    """The loop of one process. `origin` is the time at which its monotonic clock read 0."""

    def __init__(self, clock, origin):
        self._clock, self._origin = clock, origin
        self._ready, self._numbers = deque(), count()
        self._awake = self._paused = False
        self.tasks = set()

    def pause(self):
        self._paused = True

    def resume(self):
        """As in asyncio, what has arrived meanwhile comes before the timers that are overdue."""
        self._paused = False
        self._ready = deque(sorted(self._ready, key=lambda x: isinstance(x, asyncio.TimerHandle)))
        self._wake()

    def _enqueue(self, handle):
        if not handle.cancelled():
            self._ready.append(handle)
            self._wake()
        return handle

    def _wake(self):
        if not (self._awake or self._paused):
            self._awake = True
            self._clock.after(PASS_S, self._run_pass)

    def _run_pass(self):
        self._awake = False
        if self._paused:
            return
        handles, self._ready = self._ready, deque()
        self.inside(_run_all, handles)

    def inside(self, function, *args):
        """Call a function as this process, which decides what clock it reads."""
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        try:
            return function(*args)
        finally:
            asyncio._set_running_loop(outer)

    # What asyncio and aiohttp ask of a loop

    def time(self):
        return self._clock.now - self._origin

    def call_soon(self, callback, *args, context=None):
        return self._enqueue(asyncio.Handle(callback, args, self, context))

    call_soon_threadsafe = call_soon

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self.time() + delay, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        handle = asyncio.TimerHandle(when, callback, args, self, context)
        self._clock.at(when + self._origin, self._enqueue, handle)
        return handle

    def _timer_handle_cancelled(self, handle):
        """It is dropped when its time comes."""

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, **options):
        task = _Task(coro, next(self._numbers), loop=self, **options)
        self.tasks.add(task)
        task.add_done_callback(self.tasks.discard)
        return task

    def run_in_executor(self, executor, function, *args):
        async def in_thread():
            await asyncio.sleep(THREAD_S)
            return function(*args)

        return self.create_task(in_thread())

    def get_debug(self):
        return False

    def is_running(self):
        return True

    def is_closed(self):
        return False
