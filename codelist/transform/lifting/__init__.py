"""The same code list in another arithmetic: series, towers, intervals and other numbers."""
