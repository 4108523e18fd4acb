"""The last step of reading: from blocks of cells to numbers, and to checked unit vectors."""
