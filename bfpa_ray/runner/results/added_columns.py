"""The columns that users have added to the files of some folders, which a merge carries along.

A *part* is some runs, with a Parquet file of one name in each dataset, such as `runs` or `traces`.
"""

from collections.abc import Sequence

import pyarrow as pa

from bfpa_ray.core.files import StoragePath, for_each
from bfpa_ray.core.wording import quoted
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.datasets import StoredPart, is_pandas_index, schema_of
from bfpa_ray.runner.results.schema import RUN_DATASETS


class AddedColumns:
    """Reads any part with the added columns of all, so that the merged files share one schema."""

    def __init__(self, parts: Sequence[StoredPart]) -> None:
        self._names: dict[StoragePath, list[str]] = {}
        self._fields: dict[str, dict[str, pa.Field]] = {}  # By dataset and name.
        for dataset, standard in RUN_DATASETS.items():
            paths = [part.files[dataset] for part in parts if dataset in part.files]
            fields = self._fields.setdefault(dataset, {})
            for path, schema in zip(paths, _schemas(paths), strict=True):
                added = [field for field in schema if field.name not in standard.names]
                added = [field for field in added if not is_pandas_index(field.name)]
                self._names[path] = [field.name for field in added]
                for field in added:
                    fields[field.name] = _common_field(field, fields.get(field.name), path)

    def names_in(self, part: StoredPart, dataset: str) -> list[str]:
        """List the columns that were added to a part's file in one dataset."""
        return self._names[part.files[dataset]] if dataset in part.files else []

    def read(self, part: StoredPart, dataset: str) -> pa.Table:
        """Read a part's rows. An added column that it lacks is null."""
        standard = RUN_DATASETS[dataset].names
        stored = part.read(dataset, [*standard, *self.names_in(part, dataset)])
        rows = stored.select(standard)
        for name, field in self._fields[dataset].items():
            column = stored[name] if name in stored.column_names else pa.nulls(len(rows))
            try:
                rows = rows.append_column(field, column.cast(field.type))
            except pa.ArrowException:
                raise _unlike_types(name, column.type, field.type, part.files[dataset]) from None
        return rows


def _schemas(paths: Sequence[StoragePath]) -> list[pa.Schema]:
    """Read some files' schemas. Those in buckets are read side by side."""
    are_in_one_storage = len({type(path) for path in paths}) == 1
    return for_each(schema_of, paths) if are_in_one_storage else [schema_of(path) for path in paths]


def _common_field(field: pa.Field, earlier: pa.Field | None, path: StoragePath) -> pa.Field:
    """Find a type that holds an added column of this file, and the column of that name in earlier files."""
    value_type = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    plain = pa.field(field.name, value_type)
    if earlier is None:
        return plain
    try:
        return pa.unify_schemas([pa.schema([plain]), pa.schema([earlier])], promote_options="permissive").field(0)
    except pa.ArrowException:
        raise _unlike_types(field.name, value_type, earlier.type, path) from None


def _unlike_types(name: str, here: pa.DataType, elsewhere: pa.DataType, path: StoragePath) -> InputError:
    return InputError(
        f"{path}: the added column {quoted(name)} is {here} here, and {elsewhere} in another file. "
        "Give it one type, or rename it in one of the folders."
    )
