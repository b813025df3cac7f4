"""What a person touches: the command line, file readers, search and plots."""
