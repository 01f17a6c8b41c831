"""Tables whose cells have types: Parquet files and DataFrames."""

import contextlib

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from scheduling.errors import InputError
from sim.meters.tables.files import DataFile
from sim.meters.tables.table import CellTable, trimmed
from sim.text import limits
from sim.text.wording import encodable, quoted

_MAX_COLUMNS_A_READING = 4
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_CELL_BYTES = 8
_UNNAMED_INDEX = "__index_level_"


def read_parquet(file: DataFile) -> CellTable:
    """All columns of a Parquet file, a stored index among them."""
    limit_bytes = limits.DECOMPRESSED_BYTES
    content = pa.BufferReader(b"".join(file.chunks(limit_bytes)))
    try:
        metadata = pyarrow.parquet.read_metadata(content)
        file.check_size(_decoded_bytes(metadata), limit_bytes)
        readings_a_row = max(1, metadata.num_columns // _MAX_COLUMNS_A_READING)
        limits.check_home_steps(file.place, readings_a_row, metadata.num_rows)
        schema = metadata.schema.to_arrow_schema()
        for field in schema:
            if pa.types.is_nested(field.type):
                raise _unusable(file.place, field.name)
        text = [field.name for field in schema if field.type in _TEXT_TYPES]
        cells = pyarrow.parquet.ParquetFile(content, read_dictionary=text).read()
        # The metadata give the length of a repeated text only once.
        file.check_size(sum(map(_text_bytes, cells.columns)), limit_bytes)
    except (pa.ArrowException, OSError) as error:
        raise file.damaged("is not a whole Parquet file", error, "Export it again.") from error
    kept = [
        ("timestamp" if name.startswith(_UNNAMED_INDEX) else name, column)
        for name, column in zip(cells.column_names, cells.columns, strict=True)
        if not name.startswith(_UNNAMED_INDEX) or pa.types.is_timestamp(column.type)
    ]
    return _typed_table(file.place, file.stem, kept, len(cells))


def _decoded_bytes(metadata: pyarrow.parquet.FileMetaData) -> int:
    """Estimate the size in memory. The stated size is after encoding, which hides long runs."""
    total = 0
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for index in range(group.num_columns):
            chunk, width = group.column(index), metadata.schema.column(index).length
            total += max(chunk.total_uncompressed_size, chunk.num_values * max(width, _CELL_BYTES))
    return total


def _text_bytes(column: pa.ChunkedArray) -> int:
    if not pa.types.is_dictionary(column.type) or column.type.value_type not in _TEXT_TYPES:
        return 0
    lengths = (pc.binary_length(part.dictionary).take(part.indices) for part in column.chunks)
    return sum(pc.sum(part).as_py() or 0 for part in lengths)


def _unusable(place: str, header: str) -> InputError:
    message = f"{place}: column {quoted(header)} holds neither numbers, times nor text. Drop it."
    return InputError(message, code="unusable-column")


def frame_table(frame: pd.DataFrame) -> CellTable:
    """The columns of a DataFrame, after those levels of its index that are named or are times."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a pandas DataFrame, not a {type(frame).__name__}.")
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    named = [
        (level.name or "timestamp", level)
        for level in levels
        if level.name or isinstance(level, pd.DatetimeIndex)
        if (level.name or "timestamp") not in frame.columns
    ]
    columns = [
        (" ".join(map(str, name)) if isinstance(name, tuple) else str(name), _arrow(values))
        for name, values in (*named, *frame.items())
    ]
    return _typed_table("The DataFrame", "home", columns, len(frame))


def _arrow(values: pd.Series | pd.Index) -> pa.ChunkedArray:
    array = None
    # Left to Arrow, objects that are times with several offsets would all get the first one.
    if values.dtype != object or pd.api.types.infer_dtype(values) == "string":
        with contextlib.suppress(pa.ArrowException, UnicodeError):
            array = pa.array(values, from_pandas=True)
    if array is None or isinstance(array.type, pa.BaseExtensionType):
        absent = np.asarray(pd.isna(values))
        array = pa.array([encodable(str(value)) for value in values], pa.string(), mask=absent)
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def _typed_table(
    place: str, name: str, columns: list[tuple[str, pa.ChunkedArray]], rows: int
) -> CellTable:
    for header, column in columns:
        try:
            pa.nulls(1, column.type).cast(pa.string())
            column[:1].dictionary_encode()
            if getattr(column.type, "value_type", column.type) in (pa.binary(), pa.large_binary()):
                column.cast(pa.string())
        except pa.ArrowException as error:
            raise _unusable(place, header) from error
    headers = tuple(trimmed(header) for header, _ in columns)
    lines = np.arange(1, rows + 1, dtype=np.int32)
    return CellTable(place, "row", lines, name, headers, tuple(column for _, column in columns))
