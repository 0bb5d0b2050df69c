"""Reading and writing tables, one file for each format. pyarrow is imported only when Parquet is used."""
