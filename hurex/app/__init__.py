"""`hurex app`: pages on the library's calls and views. Start with `server`."""
