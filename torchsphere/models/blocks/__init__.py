"""The parts of a flow: each file has a map, and the module that holds its parameters."""
