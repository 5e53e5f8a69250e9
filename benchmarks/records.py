"""Raw records on disk: a folder for each run, and in it a file of JSON lines for each part."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def file_of(results: Path, run: int, part: str) -> Path:
    return results / f"run-{run}" / f"{part}.jsonl"


def files_of(results: Path, part: str) -> list[Path]:
    return sorted(results.glob(f"run-*/{part}.jsonl"))


def save(file: Path, records: Iterable[Any]) -> None:
    """Write named tuples. The file appears whole or not at all."""
    entries = ({"record": type(record).__name__} | record._asdict() for record in records)
    lines = (json.dumps(entry, default=lambda scalar: scalar.item()) + "\n" for entry in entries)
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(".tmp")
    draft.write_text("".join(lines), encoding="utf-8")
    draft.replace(file)


def load(file: Path, types: Iterable[type]) -> list[Any]:
    by_name = {kind.__name__: kind for kind in types}
    entries = map(json.loads, file.read_text(encoding="utf-8").splitlines())
    return [by_name[entry.pop("record")](**entry) for entry in entries]


def of_type(kind: type[T], records: Iterable[Any]) -> list[T]:
    return [record for record in records if isinstance(record, kind)]
