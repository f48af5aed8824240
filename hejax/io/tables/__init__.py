"""Tables of numbers in text files, with their headings and units."""
