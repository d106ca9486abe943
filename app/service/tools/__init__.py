"""Work on a file or a matrix that stores nothing."""
