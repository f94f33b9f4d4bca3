"""Every benchmark, with the limits that its figures are meant to keep."""

from tests.support.alarms import CONDITIONS
from tests.support.rough import ROWS

MOST, LEAST = "at most", "at least"
TARGETS = {
    "start": {"hrir --help (s)": (MOST, 0.3), "hrir demo (s)": (MOST, 20)},
    "accuracy": {
        "pulses, timing residual (samples)": (MOST, 0.002),
        "no cable, worst drift error (ppm)": (MOST, 0.05),
        "no cable, worst error (dB)": (MOST, -60),
        "cut-off recording, bands, worst octave (dB)": (MOST, 1.5),
        "cut-off recording, erb, worst octave (dB)": (MOST, 1.5),
        "KEMAR with its reference, worst third octave (dB)": (MOST, 0.3),
        "KEMAR with its reference, worst ITD (µs)": (MOST, 5),
    },
    "ordinary": {
        f"{row}, {head}: {figure}": (MOST, limit)
        for row in ROWS
        for head in ("KEMAR", "KU100")
        for figure, limit in (
            ("band error (dB)", 0.7 if "living room" in row or row == "all together" else 0.5),
            ("ITD error (µs)", 10),
            ("flagged", 0),
        )
    },
    "rig_days": {"sequences that went wrong": (MOST, 0)},
    "set_ups": {"campaigns of 100 with a doubt": (MOST, 0)},
    "excitations": {},
    "rooms": {"decaying noise, mean of 32, worst T30 error in any octave (%)": (MOST, 2)},
    "deconvolution": {
        f"2 x {case}{place}: times pyfar's rate": (LEAST, 1)
        for case in ("20 ms", "20 ms, 35 ppm", "1 s")
        for place in ("", ", with reading")
    }
    | {
        "2 x 20 ms: times pyfar's rate": (LEAST, 3),
        "2 x 1 s: time over the two bare transforms": (MOST, 1.3),
    },
    "chain": {
        "chain over take's duration, 2 microphones": (MOST, 0.1),
        "chain over take's duration, 32 microphones": (MOST, 0.5),
    },
    "export": {"time over sofar's": (MOST, 1), "hrir: loads in libmysofa": (LEAST, 1)},
    "render": {
        "measured direction, over sofalizer": (MOST, 0.5),
        "orbit, times real time": (LEAST, 100),
        "memory, ten minutes, most of any (MB)": (MOST, 200),
        "memory, an hour's orbit (MB)": (MOST, 200),
        "against direct convolution (dB)": (MOST, -100),
    },
    "headphones": {
        f"{name}: {figure}": (MOST, limit)
        for name in ("HD 600", "K271")
        for figure, limit in (
            ("mean, worst third octave (dB)", 1),
            ("ITD change at the ears, worst (µs)", 10),
        )
    },
    "regridding": {
        **{f"SONICOM from {n}: LSD (dB)": (MOST, db) for n, db in ((100, 2.4), (19, 4.3), (5, 7))},
        **{f"SONICOM from {n}: ITD (µs)": (MOST, 100) for n in (100, 19, 5, 3)},
        **{f"SONICOM from {n}: ILD (dB)": (MOST, 4.4) for n in (100, 19, 5, 3)},
        "cap: LSD, less that of the nearest direction (dB)": (MOST, 0),
        "cap: most over the nearest (dB)": (MOST, 6),
    },
    "report": {
        "11,950 directions: time (s)": (MOST, 30),
        "11,950 directions: page (MB)": (MOST, 15),
        "4,000 responses of 1 s: time (s)": (MOST, 120),
        "4,000 responses of 1 s: memory (MB)": (MOST, 1000),
        "4,000 responses of 1 s: page (MB)": (MOST, 15),
    },
    "database": {
        "find in 500 files, whole process (s)": (MOST, 2),
        "open and read one direction (ms)": (MOST, 50),
    },
    "scaling": {
        f"{job}: growth (%)": (MOST, 20)
        for job in ("measuring", "processing", "exporting", "memory for measuring")
    },
    "room_grid": {
        "octaves: time (s)": (MOST, 120),
        "octaves: peak memory (MB)": (MOST, 1000),
        "thirds: peak memory (MB)": (MOST, 1000),
    },
    "room_memory": {"peak memory (MB)": (MOST, 1000)},
    "recordings": {
        "random sweeps: over -50 dB, though plain division is not": (MOST, 0),
        "random sweeps: over 3 dB worse than plain division, and over -100 dB": (MOST, 0),
        "20 minutes of 8 channels: peak memory (MB)": (MOST, 600),
    },
    "import_memory": {
        f"{name}: peak memory (MB)": (MOST, 600)
        for name in (
            "rooms, uncompressed",
            "rooms, one compressed chunk",
            "25 speakers",
            "spectra of a head",
        )
    },
    "campaign_time": {
        "one speaker: time per position over the floor": (MOST, 1.05),
        "one speaker: worst error (dB)": (MOST, -65),
        "one speaker: error of the predicted duration (%)": (MOST, 10),
        "ten speakers: times faster, with a 0.5 s move": (LEAST, 6),
        "ten speakers, 0.1% distortion: worst error (dB)": (MOST, -55),
    },
    "rotation": {
        "turning (s)": (MOST, 120),
        "rig time (s)": (MOST, 150),
        "band error (dB)": (MOST, 0.5),
        "ITD error (µs)": (MOST, 10),
        "from the turn's end to the closed file, with simulated stills (s)": (MOST, 30),
        "peak memory, with the lab's (MB)": (MOST, 1000),
    },
    "faults": {
        "runs with a wrong response that no finding names": (MOST, 0),
        "runs that the advised command leaves wrong": (MOST, 0),
        "turns whose error is understated by over 6 dB": (MOST, 0),
        "turns whose error is overstated by over 6 dB": (MOST, 0),
    },
    "healthy_turns": {"runs with a doubt": (MOST, 0)},
    "cut_decays": {
        f"{name}: figures beyond their tolerance": (MOST, 0)
        for name in ("decays of 0.3 to 4 s", "Surrey room A", "pyrato's room", "living room")
    },
    "steady_itds": {
        f"{change}, worst (µs)": (MOST, 30)
        for change in (
            *("padding", "the audio's rate", "the set's rate", "gain"),
            *("noise under the RMS", "noise under the peak", "blips"),
        )
    },
    "rotation_jack": {
        f"{head}: {figure}": limit
        for head in ("KEMAR", "KU100 to order 60", "KU100")
        for figure, limit in (
            ("directions", (LEAST, 180)),
            ("first sound to last (s)", (MOST, 60)),
            ("worst error (dB)", (MOST, -40)),
            ("reported error, from the worst (dB)", (MOST, 6)),
        )
    },
    "places": {"true speakers: worst error (mm)": (MOST, 5)},
    "tracking": {
        "restless: worst error (dB)": (MOST, -65),
        "still: cost per position (%)": (MOST, 3),
    },
    "watch": {
        "from a saved take to the page, longest (s)": (MOST, 1),
        "time per position, with the page over without": (MOST, 1.02),
    },
    "robustness": {f"false alarms in 500 takes, {name}": (MOST, 1) for name in CONDITIONS},
}
