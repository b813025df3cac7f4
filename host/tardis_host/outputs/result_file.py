"""A search's result as JSON."""

import json
from dataclasses import asdict

from tardis_host.candidates.candidate import Candidate, Image
from tardis_host.candidates.result import SearchResult
from tardis_model.errors import TardisError
from tardis_model.survey.band import Band

RESULT_VERSION = 2  # version 1 lacks some fields, which have defaults
_TUPLES = ("dm_range", "user_mask", "dms")
_SEARCHED_KEY = "live"  # the key's name since version 1


def result_to_json(result: SearchResult) -> str:
    fields = asdict(result)
    for one in fields["candidates"]:
        del one["claimed"]
    fields[_SEARCHED_KEY] = fields.pop("searched")
    return json.dumps({"version": RESULT_VERSION} | fields)


def result_from_json(text: str) -> SearchResult:
    try:
        fields = json.loads(text)
        if (version := fields.pop("version")) not in (1, RESULT_VERSION):
            raise TardisError(
                f"this release reads results up to version {RESULT_VERSION}, not {version!r}: "
                "search the recording again"
            )
        fields["candidates"] = tuple(
            Candidate(**one | {"waterfall": one["waterfall"] and Image(**one["waterfall"])})
            for one in fields["candidates"]
        )
        fields |= {name: tuple(fields[name]) for name in _TUPLES if name in fields}
        fields |= {"band": Band(**fields["band"]), "searched": Image(**fields.pop(_SEARCHED_KEY))}
        if bandpass := fields.get("bandpass"):
            fields["bandpass"] = Image(**bandpass)
        return SearchResult(**fields)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise TardisError("this is not a search result: search the recording again") from None
