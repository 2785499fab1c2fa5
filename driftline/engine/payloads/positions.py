"""Giving names to values that a payload only lists."""

import re
from typing import Any

from driftline.engine.payloads.fields import Record, shown
from driftline.engine.payloads.formats.base import Rows
from driftline.engine.payloads.limits import MOST_VALUES_IN_A_ROW, check_batch_length, check_limit
from driftline.errors import BadMessage, Reason

_MAY_BE_ONE_NUMBER = re.compile(r"[-+]?\d+,\d+(?: ?[^\d,.\s][^,]*)?")


def as_rows(document: Any) -> Rows | None:
    """An array of values is one row, and an array of arrays is several."""
    if type(document) is not list:
        return document if isinstance(document, Rows) else None
    check_batch_length(len(document))
    kinds = set(map(type, document))
    if kinds == {list}:
        return Rows(document)
    return Rows([document]) if kinds and kinds.isdisjoint((list, dict)) else None


def name_positions(found: Rows, columns: list[str], lone: str, time: str | None) -> list[Record]:
    """Without `columns` the names are [0], [1] and so on, or `lone` for a time's only value."""
    rows = found.rows
    if rows[0] == columns and len(rows) > 1:
        rows = rows[1:]  # A header.
    names = columns
    if not names:
        check_limit(len(rows[0]), MOST_VALUES_IN_A_ROW, "a row", "values")
        names = [f"[{index}]" for index in range(len(rows[0]))]
    records = []
    for row in rows:
        # With a value more or less, every later one would get another's name.
        if len(row) != len(names) and row[len(names) :] != [""]:
            source = "columns names" if columns else "the first row has"
            detail = f"{shown(row)} has {len(row)} values, but {source} {len(names)}"
            raise BadMessage(Reason.BAD_SHAPE, detail)
        records.append(dict(zip(names, row, strict=False)))
    if found.time is not None:
        if len(names) == 1 and not columns and lone:
            records[0] = {lone: rows[0][0]}
        if time:
            records[0].setdefault(time, found.time)
    return records


def may_be_one_number(found: Rows) -> bool:
    """Whether the row could be a number with a decimal comma."""
    row = found.rows[0]
    is_pair = found.time is None and list(map(type, row[:3])) == [str, str]
    return is_pair and bool(_MAY_BE_ONE_NUMBER.fullmatch(",".join(row)))


def unnamed(found: Rows, signal: str) -> BadMessage:
    """The refusal for rows in which the config names no value."""
    row = found.rows[0]
    advice = f'add columns = [...] with a name for each of the {len(row)}, one of them "{signal}"'
    if may_be_one_number(found):
        detail = f'{shown(",".join(row))} is one number or two; add decimal = "," for one, or else'
    else:
        detail = f"the values {shown(row)} have no names;"
    return BadMessage(Reason.BAD_SHAPE, f"{detail} {advice}")
