"""What `watch` tells others, and what it keeps."""
