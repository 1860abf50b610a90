"""Tells a failure of the program from a pause of the whole machine.

The program rightly treats 0.3 s of silence as a fault, and a shared machine can pause the
emulators for that long. A test is run again only if such a pause was seen while it failed.
"""

import gc
import os
import threading
import time
import tty

import pytest

TOLERATED_S = 0.12
FATAL_S = 0.3


class MachineStalledError(Exception):
    pass


class Watch:
    """Times bytes through a pseudo-terminal, whose delivery by the kernel can pause too."""

    worst_s = 0.0

    def __enter__(self):
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch)
        gc.disable()  # a collection in this big process is such a pause
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        gc.enable()
        Watch.worst_s = 0.0

    def _watch(self):
        near, far = os.openpty()
        tty.setraw(far)
        before = time.monotonic()
        while not self._done.wait(0.01):
            os.write(near, b".")
            os.read(far, 1)
            now = time.monotonic()
            Watch.worst_s, before = max(Watch.worst_s, now - before), now
        os.close(near)
        os.close(far)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    if not {"start", "broker", "realtime"} & set(item.fixturenames):
        return (yield)
    with Watch() as watch:
        try:
            return (yield)
        except Exception as error:
            if watch.worst_s > TOLERATED_S:
                raise MachineStalledError(f"for {watch.worst_s:.2f} s") from error
            raise


@pytest.fixture
def realtime():
    """Marks a test that runs an emulator in real time without starting the program."""
