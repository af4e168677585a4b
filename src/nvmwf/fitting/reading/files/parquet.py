"""The columns of a Parquet file, with what pandas notes about its index and its periods."""

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from nvmwf.fitting.reading.column import Column
from nvmwf.fitting.reading.files.header import Header, Names, Row, no_header
from nvmwf.fitting.reading.files.table import MAX_BYTES, Table, cell_text, column_name, positions

SIGNATURE = b"PAR1"
_CELL_BYTES = 8  # of a number once unpacked; in the file, a million equal ones take next to none
_UNNAMED_INDEX = "__index_level_"


def read_parquet(content: bytes, names: Names, source: str) -> Table:
    try:
        return _read(pq.ParquetFile(pa.BufferReader(content)), names, source)
    except (pa.ArrowException, OSError, OverflowError) as error:
        problem = f"is no Parquet file that can be read ({str(error).splitlines()[0][:80]})"
        raise ValueError(f"{source}: {problem}: write it again") from None


def _read(file: pq.ParquetFile, names: Names, source: str) -> Table:
    schema, count = file.schema_arrow, file.metadata.num_rows
    ranges = _named_ranges(schema, count)
    fields = Row(0, [*schema.names, *ranges])
    if (header := Header.of(fields)).lacks(names.in_words):
        raise no_header([fields], names, source)
    _refuse_positions_beside_index(schema, [*ranges], header, names, source)
    places = positions(header, names, source)
    chosen = [fields.cells[place] for place in places.values()]
    if _unpacked_bytes(file.metadata, chosen) > MAX_BYTES:
        raise ValueError(f"{source}: unpacked, it exceeds {MAX_BYTES / 1e6:g} MB: keep fewer rows")
    rows, columns = np.arange(1, count + 1), {}
    for (name, place), field in zip(places.items(), chosen, strict=True):
        title = column_name(name, header, place)
        values = pa.array(ranges[field]) if field in ranges else _stored(file, field)
        if pa.types.is_nested(values.type):
            raise ValueError(f"{source}: {title} holds lists or records: choose another column")
        columns[name] = Column.of(source, title, _texts(values), rows)
    return Table(header, places, columns, rows)


def _pandas_notes(schema: pa.Schema, key: str) -> list[Any]:
    return list((schema.pandas_metadata or {}).get(key, []))


def _named_ranges(schema: pa.Schema, rows: int) -> dict[str, range]:
    """Return an index that is a range, of which pandas stores only the ends and the step."""
    ranges = {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in _pandas_notes(schema, "index_columns")
        if isinstance(index, dict) and index.get("name") is not None
    }
    # Another program may have dropped rows, and kept the note.
    return {name: x for name, x in ranges.items() if len(x) == rows and name not in schema.names}


def _refuse_positions_beside_index(
    schema: pa.Schema, ranges: list[str], header: Header, names: Names, source: str
) -> None:
    """pandas shows its index first and stores it last, so a position can be counted in two ways."""
    fields, noted = [*schema.names, *ranges], _pandas_notes(schema, "index_columns")
    index = [field for field in fields if field in noted or field in ranges]
    by_position = header.lacks(names.required)
    if not (index and by_position):
        return
    chosen = {name: fields[header.position(name, source)] for name in by_position}
    if any(chosen.get(name) in index for name in names.times):
        return  # whoever finds the time at the end counts as the file does
    are_row_numbers = all(
        field.startswith(_UNNAMED_INDEX) and pa.types.is_integer(schema.field(field).type)
        for field in index
    )
    if not are_row_numbers or set(chosen.values()) & set(index):
        problem = f"pandas shows the index {', '.join(index)} first but stores it last"
        remedy = f"give the columns by name, from {', '.join(fields)[:200]}"
        raise ValueError(f"{source}: {by_position[0]} is ambiguous, since {problem}: {remedy}")


def _stored(file: pq.ParquetFile, field: str) -> pa.Array:
    """Return a column. A period of pandas becomes the moment at which it begins."""
    values = file.read([field]).column(0).combine_chunks()
    if isinstance(values, pa.ExtensionArray):
        values = values.storage
    for noted in _pandas_notes(file.schema_arrow, "columns"):
        if noted.get("field_name") == field and noted["numpy_type"].startswith("period["):
            ordinals = values.fill_null(pd.NaT.value).to_numpy()
            periods = pd.arrays.PeriodArray(ordinals, dtype=noted["numpy_type"])
            return pa.array(periods.to_timestamp().to_numpy(), from_pandas=True)
    return values


def _texts(values: pa.Array) -> list[str]:
    encoded = values.dictionary_encode()
    cells = [float(x) if isinstance(x, Decimal) else x for x in encoded.dictionary.to_pylist()]
    texts = np.array([*map(cell_text, cells), ""], object)  # the last stands for a null
    codes = encoded.indices.cast(pa.int64()).fill_null(len(cells)).to_numpy()
    return list(texts[codes].tolist())


def _unpacked_bytes(metadata: pq.FileMetaData, fields: list[str]) -> int:
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(n) for group in groups for n in range(group.num_columns))
    return sum(
        max(chunk.total_uncompressed_size, _CELL_BYTES * chunk.num_values)
        for chunk in chunks
        if chunk.path_in_schema in fields
    )
