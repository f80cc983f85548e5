"""DuckDB and Spark, the ids of terms, the dictionary, and the layout of tables."""
