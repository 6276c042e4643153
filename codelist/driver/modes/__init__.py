"""One module for each mode. Its `build(builder, wanted)` publishes the wanted ones of its `FUNCTIONS`."""
