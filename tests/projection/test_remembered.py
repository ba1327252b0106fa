"""What is kept from one slice to the next is made again when anything about the geometry changes."""

from dataclasses import replace

import ctrecon
from ctrecon.projection.remembered import remembered


def test_only_an_equal_geometry_gets_the_last_result():
    beam, make = ctrecon.ParallelBeam(size=8, angles=[0, 90], rays=8), remembered(lambda *arguments: object())
    assert make(beam, "line") is make(replace(beam), "line")
    assert make(beam, "line") is not make(beam, "linear")
    for change in ({"angles": [0, 91]}, {"center": 3.0}, {"size": 9}, {"rays": 9}, {"pitch": 2}, {"pixel": 2}):
        assert make(beam) is not make(replace(beam, **change))
