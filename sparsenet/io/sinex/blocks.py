"""The blocks of a SINEX file."""

import re
from dataclasses import dataclass

from sparsenet.errors import InputError, place
from sparsenet.io.source import Source

_MARK = re.compile(rb"^([+-])([A-Za-z].*)|^%ENDSNX", re.MULTILINE | re.IGNORECASE)
_DATA_LINE = re.compile(rb"^(?![*%])[ \t]*\S", re.MULTILINE)


@dataclass
class Block:
    name: str  # In capitals, as are the options.
    options: list[str]
    file: str
    line: int  # Of its title.
    text: str  # Starts with the end of the title's line.

    def fault(self, text: str) -> InputError:
        return InputError(f"{place(self.file, self.line)}: {text}")

    def records(self) -> list[tuple[int, str]]:
        """Its lines with their numbers, less comments and blank lines."""
        numbered = enumerate(self.text.split("\n"), self.line)
        return [(number, line) for number, line in numbered if line.strip() and not line.startswith("*")]


def split_blocks(source: Source) -> list[Block]:
    """Raises InputError unless every block is closed, all data lie in blocks, and the file has its last line."""
    data = source.data
    blocks: list[Block] = []
    opened, at, line = None, 0, 1

    def fault(offset: int, text: str) -> InputError:
        number = data.count(b"\n", 0, offset) + 1
        return InputError(f"{place(source.name, number)}: {text}")

    for mark in _MARK.finditer(data):
        name, *options = (mark[2] or b"%ENDSNX").decode(errors="replace").upper().split()
        if opened and (mark[1] != b"-" or name != opened.name):
            if opened.name == "FILE/COMMENT" and "/" not in name and mark[1]:
                continue  # Free text.
            raise opened.fault(f"the block {opened.name} is not closed.")
        if opened:
            opened.text = data[at : mark.start()].decode(errors="replace")
        elif stray := _DATA_LINE.search(data, at, mark.start()):
            raise fault(stray.start(), "this line is in no block.")
        line += data.count(b"\n", at, mark.start())
        at = mark.end()
        if not mark[1]:
            if rest := re.compile(rb"^[^*\s\x1a]", re.MULTILINE).search(data, at):
                raise fault(rest.start(), "text follows %ENDSNX. Give each solution as a file of its own.")
            return blocks
        if mark[1] == b"+":
            opened = Block(name, options, source.name, line, "")
            blocks.append(opened)
        elif opened:
            opened = None
        else:
            raise fault(mark.start(), f"the block {name} ends here, but was not opened.")
    inside = f" inside the block {opened.name}," if opened else ""
    raise fault(len(data.rstrip()), f"the file ends{inside} without %ENDSNX. Is it cut short?")
