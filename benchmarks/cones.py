"""Cone beam beside RTK: 128 x 128 x 128 voxels from 60 views, at a half-angle of 10 degrees."""

import itk
import numpy as np
from itk import RTK
from timing import faster, race, stopwatch

import ctrecon
import phantoms

SIZE, VIEWS, SWEEPS = 128, 60, 4
SOURCE = SIZE / 2 / np.tan(np.radians(10))


def rtk(kind, frames, threads):
    """One sweep of SART, or FDK."""
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
    geometry, image = RTK.ThreeDCircularProjectionGeometry.New(), itk.Image[itk.F, 3]
    for view in range(VIEWS):
        geometry.AddProjection(SOURCE, 2 * SOURCE, 360 * view / VIEWS)
    projections, volume = itk.image_from_array(frames), itk.image_from_array(np.zeros((SIZE,) * 3, np.float32))
    projections.SetSpacing([2, 2, 1])
    projections.SetOrigin([1 - SIZE, 1 - SIZE, 0])
    volume.SetOrigin([(1 - SIZE) / 2] * 3)
    if kind == "SART":
        method = RTK.SARTConeBeamReconstructionFilter[image, image].New(NumberOfIterations=1, EnforcePositivity=True)
    else:
        method = RTK.FDKConeBeamReconstructionFilter[image].New()
    method.SetInput(0, volume)
    method.SetInput(1, projections)
    method.SetGeometry(geometry)
    return stopwatch(method.Update)()


def rows(setting):
    beam = {"geometry": "cone", "source_distance": SOURCE, "detector_distance": 2 * SOURCE, "size": SIZE, "rays": SIZE}
    geometry = ctrecon.load_scan("shepp-logan-3d", views=VIEWS, noise=0.01, **beam).geometry
    frames = (ctrecon.projection_operator(geometry) @ phantoms.shepp_logan_3d(SIZE).ravel()).reshape(VIEWS, SIZE, SIZE)

    def ours(**options):
        folder = setting.scratch / "cone"
        options |= {"views": VIEWS, "noise": 0.01, "overwrite": True, "report": False}
        return ctrecon.reconstruct_volume("shepp-logan-3d", folder, **beam, **options).runs[0]["seconds"]

    ours(sweeps=1), ours(method="fbp")  # compiles
    for threads in sorted({1, setting.cores}):
        sweep, sart, fdk, theirs = race(
            lambda threads=threads: ours(sweeps=SWEEPS, threads=threads) / SWEEPS,
            lambda threads=threads: rtk("SART", frames, threads),
            lambda threads=threads: ours(method="fbp", threads=threads),
            lambda threads=threads: rtk("FDK", frames, threads),
            repeats=3,
            warm_up=0,
        )
        yield faster(
            "cone sweep, prior included; RTK's SART", sweep, sart, 15 if threads == 1 else None, (threads,) * 2
        )
        yield faster("FDK; RTK's", fdk, theirs, None, (threads,) * 2)
