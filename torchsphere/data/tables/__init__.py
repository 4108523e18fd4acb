"""The first step of reading: from bytes, arrays and frames to a header and blocks of cells."""
