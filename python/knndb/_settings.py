"""What a database fixes at its creation, and what each handle chooses for itself."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from ._arguments import real, text, whole
from ._errors import InputError


class Schema(NamedTuple):
    """What a database fixed at its creation. The fields are arguments of `knndb.open`."""

    dimensions: int
    metric: str
    element: str
    key_kind: str
    neighbors: int
    insert_effort: int
    propagation_depth: int


def named_fields(**fields: Any) -> dict[str, Any]:
    """The fields of a schema that a caller has named, checked for their types."""
    named = {name: value for name, value in fields.items() if value is not None}
    if named.get("key_kind") is int or named.get("key_kind") is str:
        named["key_kind"] = "integer" if named["key_kind"] is int else "text"
    texts = ("metric", "element", "key_kind")
    return {name: (text if name in texts else whole)(name, value) for name, value in named.items()}


def new_schema(named: dict[str, Any]) -> Schema | None:
    """The schema of a new database, if enough is named. Fields of `None` take the library's defaults."""
    metric, dimensions = named.get("metric"), named.get("dimensions")
    if metric == "jaccard" and not dimensions:
        usual_element = "set"
    else:
        usual_element = "bits" if metric in ("hamming", "jaccard") else "f32"
    element = named.get("element", usual_element)
    if dimensions is None and element != "set":
        return None
    usual = {"dimensions": 0, "element": element, "metric": {"bits": "hamming", "set": "jaccard"}.get(element, "l2")}
    fields: dict[str, Any] = dict.fromkeys(Schema._fields) | usual | named
    return Schema(**fields)


def require_agreement(named: dict[str, Any], schema: Schema) -> None:
    for name, value in named.items():
        if value != getattr(schema, name):
            raise InputError(f"{name}={value!r} contradicts the database, which has {getattr(schema, name)!r}")


@dataclass(frozen=True)
class Settings:
    """The options of one handle."""

    read_only: bool = False
    memory: int | None = None
    threads: int | None = None
    wait: float = 0.0
    sync_commits: bool = True
    online: bool = False

    def checked(self) -> Self:
        if real("wait", self.wait) < 0:
            raise InputError(f"wait must be at least 0, found {self.wait}")
        return type(self)(
            read_only=bool(self.read_only),
            memory=None if self.memory is None else whole("memory", self.memory),
            threads=None if self.threads is None else whole("threads", self.threads),
            wait=float(self.wait),
            sync_commits=bool(self.sync_commits),
            online=bool(self.online),
        )
