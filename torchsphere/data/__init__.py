"""Reading and writing directions, in the coordinates and files that users have."""
