"""What a lab would write instead: move, settle, `playrec`, deconvolve and save, in turn.

Arguments: port, outputs, sweep seconds, settling seconds, then the table's angles. Prints when
each rig position was finished.
"""

import sys
import time

import numpy as np
import serial
import sounddevice
from scipy import signal

RATE, KEPT = 48000, 960
PADDING_S = 0.2
"""Latency changes from call to call, so a script allows for the worst."""


def main(port, outputs, sweep_s, settle_s, *angles):
    time_s = np.arange(round(float(sweep_s) * RATE)) / RATE
    sweep = 0.125 * signal.chirp(time_s, 50, time_s[-1], 21000, "logarithmic", phi=-90)
    played = np.pad(sweep, (0, KEPT + round(PADDING_S * RATE)))
    spectrum = np.fft.rfft(played, 2 * len(played))
    inverse = spectrum.conj() / (np.abs(spectrum) ** 2 + 1e-3)
    with serial.Serial(port, 115200, timeout=30) as table:
        time.sleep(0.5)
        table.reset_input_buffer()
        for angle in angles:
            table.write(f"G0 X{angle}\nG4 P0\n".encode())
            table.readline(), table.readline()
            time.sleep(float(settle_s))
            for output in map(int, outputs.split(",")):
                both = np.column_stack([played, played])
                heard = sounddevice.playrec(
                    both, RATE, 3, output_mapping=[output, 4], device="lab", blocking=True
                )
                responses = np.fft.irfft(np.fft.rfft(heard.T, 2 * len(played)) * inverse)
                np.save("take.npy", responses[:2, np.abs(responses[2]).argmax() :][:, :KEPT])
            print(time.time())


if __name__ == "__main__":
    main(*sys.argv[1:])
