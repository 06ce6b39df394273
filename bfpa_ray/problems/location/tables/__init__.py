"""Instances from people's own tables: CSV, TSV, xlsx and Parquet."""
