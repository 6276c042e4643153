"""What is known about a code list: kinds, aliases, callees and activity."""
