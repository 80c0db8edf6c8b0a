"""Files that hold bare arrays, one kind a file. They know nothing of scans."""
