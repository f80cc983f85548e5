"""The SQL engines (DuckDB and Spark), and how they hold terms and facts as tables of ids."""
