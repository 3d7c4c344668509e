"""Progress as plain lines, which read as well in a job's log as in a terminal."""

import time

QUIET_SECONDS = 5.0


def say(line: str) -> None:
    print(line, flush=True)


class Progress:
    """Counts finished pieces of work, and says so every few seconds."""

    def __init__(self, what: str, total: int) -> None:
        self._what, self._total, self.done = what, total, 0
        self._started, self._said = time.monotonic(), 0.0

    def advance(self) -> None:
        self.done += 1
        self.tell("", always=self.done == self._total)

    def tell(self, detail: str, always: bool = False) -> None:
        now = time.monotonic()
        if always or now - self._said >= QUIET_SECONDS:
            minutes, seconds = divmod(int(now - self._started), 60)
            say(f"[{minutes}:{seconds:02d}] {self._what} {self.done}/{self._total}  {detail}".rstrip())
            self._said = now
