"""The book file: `book_file` reads it, with `headings`, `kinds` and the `checks` on the rest."""
