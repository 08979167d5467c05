"""The book file, which `book_file` reads.

`headings` and `kinds` find the terms of its trades, `listed_rows` its listed positions, and
`checks` judges the columns that are left.
"""
