import datetime as dt
import random

import pytest

from hrir.errors import HrirWarning, InputError
from hrir.text.dates import iso_date, readings
from tests.support import campaigns

FORMS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%Y %H:%M:%S"),
    *("%B %d, %Y", "%d %B %Y", "%Y-%m-%dT%H:%M:%S+02:00", "%d/%m/%Y %I:%M %p"),
)


def test_the_true_day_is_always_a_reading_and_alone_unless_day_and_month_can_swap():
    rng = random.Random(0)
    for _ in range(2000):
        day, form = dt.date(1990, 1, 1) + dt.timedelta(rng.randrange(20000)), rng.choice(FORMS)
        wanted = {day.isoformat()}
        if "%m" in form and not form.startswith("%Y") and day.day <= 12:
            wanted.add(dt.date(day.year, day.day, day.month).isoformat())
        assert readings(day.strftime(form)) == sorted(wanted), (day, form)


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ("2025-3-4", "2025-03-04"),
        ("14th March 2025", "2025-03-14"),
        ("14.03.2025 10:30", "2025-03-14 10:30"),
        ("2025-03-14T10:30:00Z", "2025-03-14T10:30:00Z"),
        ("3/2025", "2025-03"),
        (2025, "2025"),
        (dt.date(2025, 3, 4), "2025-03-04"),
    ],
)
def test_the_stored_form(given, stored):
    assert iso_date("date", given) == stored == iso_date("date", stored)


@pytest.mark.parametrize(
    "given", ["14.03.25", "2025-14-03", "30.02.2025", "14032025", "spring 2025", "", "1/2/3/2025"]
)
def test_what_is_no_date(given):
    with pytest.raises(InputError, match="Give a date like"):
        iso_date("date", given)


def test_a_campaign_file_keeps_an_unclear_date():
    with pytest.warns(HrirWarning, match="2025-03-04 or 2025-04-03"):
        plan = campaigns.plan(metadata={"date": "03/04/2025"})
    assert plan.campaign.metadata.model_extra == {"date": "03/04/2025"}
