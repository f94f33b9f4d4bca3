"""The reader's edit of the campaign file: two speakers, which are quicker to rehearse than four."""

from tests.docs.inputs.readme import edit


def before(text):
    if text == "hrir plan turning.toml":
        for output, elevation in ((3, 30), (4, 60)):
            speaker = f"{{ output = {output}, elevation_deg = {elevation}, distance_m = 1.2 }},"
            edit("turning.toml", speaker, "")
