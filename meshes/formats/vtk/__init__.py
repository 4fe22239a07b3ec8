"""VTK's legacy and XML files, read by VTK itself. Call this in a child process only."""
