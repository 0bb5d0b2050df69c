"""Reading and writing tables, one file for each format. pyarrow and openpyxl are imported only when used."""
