"""What `auto` chooses for the data at hand."""
