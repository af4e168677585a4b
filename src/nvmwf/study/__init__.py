"""What the workflow needs beside the science: its config, its files and its command."""
