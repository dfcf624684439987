"""The thread-local signal that tells a long solve on a worker thread to stop."""

import threading


class _ThisThread(threading.local):
    cancelled: threading.Event | None = None
    """It is set when the run has ended."""


THIS_THREAD = _ThisThread()
