"""The equations that the chapters derive. Each concerns one state, and none a curve."""
