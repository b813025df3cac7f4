"""From a recording to ranked candidates, and from several recordings' candidates to files."""

from tardis_host.search.options import SearchOptions
from tardis_host.search.outputs import write_results
from tardis_host.search.results import Candidate, SearchResult
from tardis_host.search.searching import search_recording

__all__ = ["Candidate", "SearchOptions", "SearchResult", "search_recording", "write_results"]
