"""Progress as plain lines, which read as well in a job's log as in a terminal; or as bars in Jupyter."""

import html
import sys
import time
from typing import Any

QUIET_SECONDS = 5.0
BAR_SECONDS = 0.2  # a bar is redrawn in place, so it can be redrawn more often


def say(line: str) -> None:
    print(line, flush=True)


def in_notebook() -> bool:
    """Whether this process is a Jupyter kernel. IPython in a terminal is not."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class Progress:
    """Counts finished pieces of work, and says so every few seconds."""

    def __init__(self, what: str, total: int) -> None:
        self._what, self._total, self.done = what, total, 0
        self._started, self._said = time.monotonic(), 0.0
        self._has_bar = total > 0 and in_notebook()
        self._display: Any = None
        if self._has_bar:
            self._draw_bar(self._line(""))

    def advance(self) -> None:
        self.done += 1
        self.tell("", always=self.done == self._total)

    def tell(self, detail: str, always: bool = False) -> None:
        """News that is `always` told gets a line of its own beside a bar, which would soon overwrite it."""
        now = time.monotonic()
        if not always and now - self._said < (BAR_SECONDS if self._has_bar else QUIET_SECONDS):
            return
        self._said = now
        if not self._has_bar:
            say(self._line(detail))
        elif always and detail:
            self._draw_bar(self._line(""))
            say(detail)
        else:
            self._draw_bar(self._line(detail))

    def _line(self, detail: str) -> str:
        minutes, seconds = divmod(int(time.monotonic() - self._started), 60)
        return f"[{minutes}:{seconds:02d}] {self._what} {self.done}/{self._total}  {detail}".rstrip()

    def _draw_bar(self, line: str) -> None:
        """Plain HTML needs no widget extension, and stays in a saved notebook."""
        from IPython.display import display

        bar = f'<progress value="{self.done}" max="{self._total}"></progress> {html.escape(line)}'
        content = {"text/html": bar, "text/plain": line}
        if self._display is None:
            self._display = display(content, raw=True, display_id=True)
        else:
            self._display.update(content, raw=True)
