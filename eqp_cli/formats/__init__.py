"""Files: problems, arrays, results and specfiles, and the plumbing for bytes and text that they share."""
