"""How far padding, resampling, gain, noise and blips move the interpolated ITDs of public heads."""

from tests.support import disturbed_heads


def run():
    places = disturbed_heads.anywhere(300)
    heads = map(disturbed_heads.head, disturbed_heads.HEADS)
    found = [disturbed_heads.movements_us(head, places) for head in heads]
    return {f"{change}, worst (µs)": max(each[change] for each in found) for change in found[0]}
