"""Files whose columns have names and types of their own: Parquet, Stata, SPSS and SAS."""

from __future__ import annotations

import io
import tempfile
from collections.abc import Sequence
from pathlib import Path

from callbacktest._data.spelling import locate, tidy
from callbacktest._io.column import FileColumn
from callbacktest._io.source import reading, require

_READERS = {
    "dta": ("Stata", "read_dta"),
    "sav": ("SPSS", "read_sav"),
    "por": ("SPSS", "read_por"),
    "sas7bdat": ("SAS", "read_sas7bdat"),
    "xpt": ("SAS", "read_xport"),
}


def read_parquet(data: bytes, names: Sequence[str]) -> list[FileColumn]:
    parquet = require("pyarrow.parquet", "Parquet files")
    with reading("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = file.schema_arrow.names
    chosen = [header[locate(name, header)] for name in names]
    with reading("Parquet"):
        table = file.read(columns=list(set(chosen)), use_threads=False)
        # As floats, long identifiers with a gap among them would be rounded into one another.
        return [FileColumn.from_series(tidy(n), table[n].to_pandas(integer_object_nulls=True)) for n in chosen]


def read_statistical(data: bytes, file_format: str, names: Sequence[str], encoding: str | None) -> list[FileColumn]:
    """pyreadstat gives NaN for all that the file declares missing: Stata's .a to .z, SPSS's ranges."""
    program, function = _READERS[file_format]
    read = getattr(require("pyreadstat", f"{program} files"), function)
    options = {"encoding": encoding} if encoding and file_format != "por" else {}
    hint = ' If its text is in an old code page, give encoding="cp1252" (--encoding cp1252) or the like.'
    # This format does not state its number of rows, but always fills its last 80-byte record.
    if file_format == "xpt" and len(data) % 80:
        raise ValueError("The file cannot be read as SAS data: it is cut short. Copy or export it again.")
    # pyreadstat 1.2 reads only from a path.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "survey")
        path.write_bytes(data)
        with reading(f"{program} data", hint):
            header = read(str(path), metadataonly=True, **options)[1].column_names
        chosen = [header[locate(name, header)] for name in names]
        with reading(f"{program} data", hint):
            frame, meta = read(str(path), usecols=list(set(chosen)), **options)
    return [FileColumn.from_series(name, frame[name], meta.variable_value_labels.get(name)) for name in chosen]
