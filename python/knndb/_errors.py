"""The exceptions. Only those that no built-in tells apart are exported. The native part finds them by name."""

import errno


class Error(Exception):
    """Any failure of knndb. Each also derives from the built-in exception that fits."""


class InputError(Error, ValueError, TypeError):
    """An argument is wrong. Nothing has changed."""


class StateError(Error, ValueError, RuntimeError):
    """The call cannot work at this point, as on a closed database."""


class KeyNotFoundError(Error, KeyError):
    """No item has the key, which is the argument."""

    def __str__(self) -> str:
        return f"there is no item with the key {self.args[0]!r}"


class OutOfMemoryError(Error, MemoryError):
    """The system refused memory. Nothing has changed."""


class MissingPackageError(Error, ImportError):
    """The call needs a package that is not installed."""


class StorageError(Error, OSError):
    """The files could not be read or written."""


class InUseError(StorageError):
    """Another handle, in this process or another, is writing the database."""


class DamagedError(StorageError):
    """A file is missing, foreign, cut short or fails its checksum."""


class NotFoundError(StorageError, FileNotFoundError):
    """There is no such database, file or directory."""


class AlreadyExistsError(StorageError, FileExistsError):
    """Something else is at the path."""


class ReadOnlyError(StorageError, PermissionError):
    """The handle, or the process, may not write there."""


_BY_CODE = {
    errno.ENOENT: NotFoundError,
    errno.EEXIST: AlreadyExistsError,
    errno.EACCES: ReadOnlyError,
    errno.EPERM: ReadOnlyError,
}


def from_system(code: int | None, message: str) -> StorageError:
    """The exception for an error number of the operating system."""
    if code is None:
        return StorageError(message)
    return _BY_CODE.get(code, StorageError)(code, message)
