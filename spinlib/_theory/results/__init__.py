"""What is reported of the solved states."""
