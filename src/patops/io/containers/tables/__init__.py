"""Tables of text: their cells, headings, columns and times."""
