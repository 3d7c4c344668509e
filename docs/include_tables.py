"""A MkDocs hook: a line that only links to a file in tables/ becomes that file's content.

The page then reads well both as a file, where the line stays a link, and in the built manual.
"""

import re
from pathlib import Path
from typing import Any

LINK = re.compile(r"^\[Table: .*\]\((tables/[\w-]+\.md)\)$", re.MULTILINE)


def on_page_markdown(markdown: str, **context: Any) -> str:
    return LINK.sub(lambda link: (Path(__file__).parent / link[1]).read_text(encoding="utf-8"), markdown)
