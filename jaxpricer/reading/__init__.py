"""Any table, from a file or a DataFrame, to cells under headings."""
