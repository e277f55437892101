"""Files and pyuvdata's objects, as headers and rows."""
