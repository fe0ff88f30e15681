"""The tables in nested lists and mappings: JSON as Stan, pandas and web services write it, and R's objects."""

import dataclasses
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpusmc.errors import DataError
from gpusmc.io import codes
from gpusmc.io.columns import Columns, in_memory
from gpusmc.io.reading import Reading, plain_name

DEEPEST = 6
MOST_TABLES = 200


def parse_json(text: str, origin: str) -> Any:
    """One document, or one on each line."""
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return json.loads("[" + ",\n".join(line for line in text.splitlines() if line.strip()) + "]")
    except (ValueError, RecursionError) as error:
        raise DataError(f"{origin} is not valid JSON: {error}") from None


def _is_series(value: Any) -> bool:
    return isinstance(value, list | np.ndarray) and len(value) > 0 and not isinstance(value[0], Mapping)


def _is_plain(value: Any) -> bool:
    return not isinstance(value, Mapping | list | np.ndarray) and not hasattr(value, "columns")


def _by_columns(node: Mapping[str, Any], reading: Reading) -> dict[str, Any]:
    """Stan's data has sizes and other arrays beside the series. A wanted number alone holds for every row."""
    series = {name: value for name, value in node.items() if _is_series(value)}
    wanted = {name: value for name, value in series.items() if plain_name(name) in reading.wanted}
    count = Counter(map(len, (wanted or series).values())).most_common(1)[0][0]
    constants = {
        name: [value] * count for name, value in node.items() if _is_plain(value) and plain_name(name) in reading.wanted
    }
    return constants | {name: value for name, value in series.items() if len(value) == count} | wanted


def _by_records(records: list[Mapping[str, Any]], origin: str) -> dict[str, Any]:
    names = dict.fromkeys(name for record in records for name in record)
    if len(names) * len(records) > 2**20 + 16 * sum(map(len, records)):
        raise DataError(f"the records of {origin} have too few names in common to make a table")
    return {name: [_label(record.get(name)) for record in records] for name in names}


def _label(value: Any) -> Any:
    return value.get("id", value.get("value")) if isinstance(value, Mapping) else value


def _shapes(node: Any, key: str, reading: Reading, origin: str) -> Iterator[Any]:
    """The ways in which this node is itself a table."""
    if hasattr(node, "columns"):
        yield node
    elif isinstance(node, list) and node and all(isinstance(item, Mapping) for item in node):
        yield _by_records(node, origin)
    elif isinstance(node, Mapping) and node:
        keys, values = list(node), list(node.values())
        if _is_series(node.get("columns")) and _is_series(node.get("data")):
            columns = dict(zip(map(str, node["columns"]), map(list, zip(*node["data"], strict=True)), strict=True))
            yield ({"index": node["index"]} if "index" in node else {}) | columns
        elif any(map(_is_series, values)):
            yield _by_columns(node, reading)
        elif all(name[:1].isdigit() for name in keys):  # by time, or by row number
            if all(map(_is_plain, values)):
                yield {"time": keys, key if plain_name(key) in reading.wanted else "value": values}
            elif all(isinstance(value, Mapping) for value in values):
                yield {"time": keys} | _by_records(values, origin)
        elif (
            all(isinstance(value, Mapping) and list(value) == list(values[0]) for value in values)
            and values[0]
            and all(map(_is_plain, values[0].values()))
        ):
            if reading.count_wanted(values[0]) > reading.count_wanted(keys):
                yield {"time": keys} | _by_records(values, origin)
            else:
                yield {"time": list(values[0])} | {name: list(value.values()) for name, value in node.items()}


def _notes(node: Any, depth: int = 0) -> Iterator[str]:
    for name, value in list(node.items())[:200] if isinstance(node, Mapping) and depth < 3 else ():
        yield from [f"{name}: {value}."] if _is_plain(value) else _notes(value, depth + 1)


def tables(document: Any, reading: Reading, origin: str) -> dict[str, Columns]:
    """By the path of keys that leads to each."""
    if _is_series(document) and not any(
        isinstance(item, list) and item and isinstance(item[0], Mapping) for item in document[:2]
    ):
        return {"": dataclasses.replace(in_memory(document, origin), reading=reading)}
    found, declared = {}, codes.declared(_notes(document))
    waiting: list[tuple[tuple[str, ...], Any]] = [((), document)]
    for path, node in waiting:
        name = "/".join(path)
        own = f"{origin}, at {name!r}" if name else origin
        shape = next(_shapes(node, path[-1] if path else "", reading, own), None)
        if shape is not None:
            found[name] = dataclasses.replace(in_memory(shape, own), reading=reading, codes=declared)
            if reading.count_wanted(found[name].names or ()) and reading.sheet is None:
                continue
        if (
            len(path) < DEEPEST
            and len(waiting) < MOST_TABLES
            and isinstance(node, Mapping | list)
            and len(node) < MOST_TABLES
        ):
            children = node.items() if isinstance(node, Mapping) else enumerate(node) if len(node) < 3 else ()
            waiting += [
                ((*path, str(key)), child) for key, child in children if not _is_plain(child) and not _is_series(child)
            ]
    return found
