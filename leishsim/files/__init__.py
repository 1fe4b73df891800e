"""Reading and writing: scenario files and result folders."""
