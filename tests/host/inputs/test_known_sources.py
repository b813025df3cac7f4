import pytest
from astropy.coordinates import SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st

from tardis_host.inputs.known_sources import KnownSource, KnownSources, read_sources
from tardis_model.errors import TardisError

RULE = "-" * 90 + "\n"
PSRCAT_LONG = f"""{RULE}\
#     NAME                  RAJ                        DECJ                       DM
                            (hms)                      (dms)                      (cm^-3 pc)
{RULE}\
1     J0007+7303   abc+09   00:07:01.7    2  abc+12    +73:03:07.4   8  abc+12    *        0  *

2     J0530-0030   abc+17   05:30:36.0    3  abc+17    -00:30       11              56.70  6  ab18
{RULE}"""
PSRCAT_SHORT = f"""{RULE}\
#     PSRJ          RAJD       DECJD          DM
                    (deg)      (deg)   (cm^-3 pc)
{RULE}\
1     J0530-0030    82.65000   -0.50000    56.70
{RULE}"""
PSRCAT_CSV = """#;NAME;;RAJ;;;DECJ;;;DM;;;
;;;(hms);;;(dms);;;(cm^-3pc);;;
1;J0530-0030;abc+17;05:30:36.0;2.0e-02;abc+17;-00:30;1.0e-01;abc+17;56.7;6.0e-01;ab18;
"""
PSRCAT_DB = """#CATALOGUE 2.6
PSRJ     J0007+7303                    abc+09
RAJ      00:07:01.7               2    abc+12
DECJ     +73:03:07.4              8    abc+12
@-----------------------------------------------------------------
PSRJ     J0530-0030                    abc+17
RAJ      05:30:36.0               3    abc+17
DECJ     -00:30                   11   abc+17
DM       56.7                     6    ab18
@-----------------------------------------------------------------
"""


@pytest.mark.parametrize(
    "text",
    [
        PSRCAT_LONG,
        PSRCAT_SHORT,
        PSRCAT_CSV,
        PSRCAT_DB,
        "name,ra,dec,dm\nJ0530-0030,82.65,-0.5,56.7\nno DM,1,1,\n",
        "My sources\nDM (pc/cc);Dec;Source;RA (hours)\n56,7;-0,5;J0530-0030;5,51",
        "Name\tRA_J2000\tDec_J2000\tDM\nJ0530-0030\t05 30 36\t-00 30 00\t56.7",
        "# name ra dec dm\nJ0530-0030 5h30m36s -0d30m 56.7",
        "J0530-0030 05:30:36 -00:30:00 56.7",
        "| name | ra | dec | dm |\n|---|---|---|---|\n| J0530-0030 | 82d39m | -0.5 | 56.7 |",
    ],
    ids=range(10),
)
def test_tables_of_sources(typed, text):
    ((name, *numbers),) = read_sources(typed(text))
    assert (name, numbers) == ("J0530-0030", pytest.approx([82.65, -0.5, 56.7]))


def test_a_name_may_hold_spaces(typed):
    sources = read_sources(typed('name ra dec dm\nFRB 20121102A 5:32 33:09 557\n"A B" 83 22 57'))
    assert [one.name for one in sources] == ["FRB 20121102A", "A B"]


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(ra=st.floats(0, 359.9), dec=st.floats(-89.9, 89.9))
def test_positions_are_astropys(tmp_path_factory, ra, dec):
    place = SkyCoord(ra, dec, unit="deg")
    ecliptic, path = place.barycentricmeanecliptic, tmp_path_factory.getbasetemp() / "sources"
    for text in (
        f"A {place.to_string('hmsdms', precision=3)} 10",
        f"A {place.to_string('hmsdms', sep=':', precision=3)} 10",
        f"PSRJ J0000+00\nELONG {ecliptic.lon.deg}\nELAT {ecliptic.lat.deg}\nDM 10",
    ):
        path.write_text(text)
        known = KnownSources(read_sources(path), radius_deg=1e-4)
        assert known.near((ra, dec)).sources and not known.near((ra, dec + 2e-4)).sources


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,ra,dec,dm\nA,5.51,22,57", "ra_deg or ra_hours"),
        ("name,ra,dec,dm\nA,053431.9,220052,57", "a position like"),
        ("name,ra,dec,dm\nA,25:00:00,22,57", "a position like"),
        ("name,ra,dec,dm\nA,05:71:00,22,57", "not a plain number"),
        ("name ra dec dm\nA 05 34 31 +22 00 52 57", "put commas"),
        ("name,gl,gb,dm\nA,184,-5,57", "name the columns"),
        ("name,ra,dec\nA,83,22", "name the columns"),
        ("1 J0530-0030 05:30:36 -00:30 56.7 0.03", "name the columns"),
        ("", "lists no source"),
    ],
)
def test_doubtful_tables_are_refused(typed, text, cause):
    with pytest.raises(TardisError, match=cause):
        read_sources(typed(text))


def test_a_match_is_the_closest_that_agrees_in_both_position_and_dm():
    places = {"far": (3, 100), "edge": (0.9, 100), "best": (359.8, 102), "other DM": (0.1, 300)}
    known = KnownSources([KnownSource(name, ra, 60, dm) for name, (ra, dm) in places.items()], 0.5)
    near = known.near((0.1, 60))
    assert [near.name_at(dm, 1) for dm in (101, 96, 290, 110)] == ["best", "edge", "other DM", ""]
    assert near.name_at(110, dm_error=9) == "best"
    assert known.near(None).name_at(100, 1) == ""
