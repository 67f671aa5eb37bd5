"""Several reads of one state."""

from typing import NoReturn, Self

from ._errors import InputError, StateError
from ._reader import Reader


class View(Reader):
    """The database as it was after one commit, whatever is committed later. It has the reads of a `Database`.

    It holds up no writer, but keeps the disk space of its state in use until it is closed or dropped.
    """

    def close(self) -> None:
        """End the view. Leaving a `with` block does this."""
        self._reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __reduce__(self) -> NoReturn:
        raise InputError("a view cannot be pickled; a read-only database can")

    def __repr__(self) -> str:
        try:
            return f"<knndb.View of {len(self)} items>"
        except StateError:
            return "<knndb.View, closed>"
