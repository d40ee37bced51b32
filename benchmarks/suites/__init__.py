"""Other projects' test problems, stated for this solver and judged by their answers."""
