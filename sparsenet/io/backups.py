"""Know the copies that editors and people leave beside a file, which must not be read as more of the network."""

import re
from collections.abc import Container

_BACKUP_WORD = r"(?:bak|bk|bkp|backup|old|orig|save|swp|tmp)\d*"
_BACKUP = re.compile(rf".*~|#.*#|.*\.{_BACKUP_WORD}", re.IGNORECASE)
_MARK_OF_A_COPY = re.compile(
    rf"^(?:copy|backup) of |(?:[._-]{_BACKUP_WORD}|(?: -)? copy(?: \d+| \(\d+\))?)(?=\.[^.]+$)", re.IGNORECASE
)


def is_backup(name: str, neighbours: Container[str]) -> bool:
    """'a.csv.bak' always is. 'a - Copy.csv' and 'a.old.csv' are if they lie beside 'a.csv'."""
    original = _MARK_OF_A_COPY.sub("", name)
    return bool(_BACKUP.fullmatch(name)) or (original != name and original in neighbours)
