"""Turn a plan's runs into the dedisperser core's ROM tables, and write them to disk."""
