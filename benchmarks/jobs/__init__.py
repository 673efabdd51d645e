"""Work that needs the heavy libraries. Each call is a process of its own."""
