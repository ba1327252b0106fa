"""Our SART beside ASTRA's, with the same views in the same order."""

import numpy as np
from peers import Astra
from skimage.metrics import peak_signal_noise_ratio
from timing import Row

import ctrecon


def rows(setting):
    scan = ctrecon.load_scan(setting.data / "sparse60.npz", center=127.5, corrections=False)
    for sweeps in (1, 5, 20):
        ours = ctrecon.reconstruct(scan, method="sart", sweeps=sweeps).runs[0]["psnr"]
        image = Astra("SART", scan.geometry, scan.sinogram, "linear").run(sweeps * scan.geometry.views)
        theirs = peak_signal_noise_ratio(scan.truth, image.astype(float), data_range=np.ptp(scan.truth))
        case = f"sparse60 by sart:sweeps={sweeps}; ASTRA's SART"
        yield Row(case, f"{ours:.2f} dB", f"{theirs:.2f} dB", np.array([ours - theirs]), "dB ahead")
