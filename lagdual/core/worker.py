"""What code that runs on a worker needs to know about that."""

import threading


class _ThisThread(threading.local):
    dismissed: threading.Event | None = None
    """Set when the run has ended, so that a long solve can stop."""


THIS_THREAD = _ThisThread()
