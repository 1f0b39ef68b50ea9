"""The running flight software: the executive wired to its links, files and watchdog."""
