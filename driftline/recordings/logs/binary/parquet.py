"""The columns of a Parquet file that hold numbers, times or text."""

import io
from collections.abc import Iterator
from importlib import import_module
from typing import IO, Any

from driftline.recordings.logs.binary import check_unpacked
from driftline.recordings.logs.binary.cells import csv_line

# PyArrow has no type hints.
arrow, compute, csv, parquet = (
    import_module(f"pyarrow{part}") for part in ("", ".compute", ".csv", ".parquet")
)

_CELLS_AT_ONCE = 1 << 16
_LONGEST_TEXT = 1024
_TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


def csv_blocks(file: IO[bytes], most: int) -> Iterator[str]:
    first = parquet.ParquetFile(file)
    metadata, types = first.metadata, arrow.types
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    check_unpacked(sum(group.total_byte_size for group in groups), most)
    check_unpacked(metadata.num_rows * metadata.num_columns, most)
    kept = [
        each
        for each in first.schema_arrow
        if not types.is_nested(each.type) and "binary" not in str(each.type)
    ]
    # As a dictionary, a long text is not copied for each row that repeats it.
    texts = [each.name for each in kept if "string" in str(each.type)]
    names = [each.name for each in kept]
    yield csv_line(names)
    rows = max(1, _CELLS_AT_ONCE // max(len(names), 1))
    reader = parquet.ParquetFile(file, read_dictionary=texts)
    for batch in reader.iter_batches(rows, columns=names, use_threads=False):
        table = arrow.table(list(map(_writable, batch.columns)), names=batch.schema.names)
        csv.write_csv(table, lines := io.BytesIO(), csv.WriteOptions(include_header=False))
        yield lines.getvalue().decode(errors="replace")


def _writable(column: Any) -> Any:
    kind, types = column.type, arrow.types
    if types.is_dictionary(kind):
        values = column.dictionary.cast(arrow.string())
        values = compute.utf8_slice_codeunits(values, 0, _LONGEST_TEXT)
        return compute.replace_substring_regex(values, r"[\r\n]", " ").take(column.indices)
    if types.is_duration(kind):
        ticks = column.cast(arrow.int64()).cast(arrow.float64(), safe=False)
        return compute.divide(ticks, _TICKS[kind.unit])
    if types.is_timestamp(kind) and kind.tz:
        return column.cast(arrow.timestamp(kind.unit, "UTC"))
    return column
