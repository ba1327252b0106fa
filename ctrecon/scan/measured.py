"""The shared intake: any file, folder or array becomes line integrals in a known geometry."""

from pathlib import Path
from typing import Any

import numpy as np

from ctrecon.scan import angles, beam, conventions, correction, layout, sinograms
from ctrecon.scan.options import KINDS, ScanOptions
from ctrecon.scan.readers import folder, open_file
from ctrecon.scan.readers.contents import ONLY, Contents, Stored, in_memory
from ctrecon.scan.scan import UNITS, Slab, Source
from ctrecon.scan.simulated import add_noise
from ctrecon.support import checks, limits
from ctrecon.support.checks import Array


class Measured(Source):
    """A scan from outside. Opening it reads headers, the angles, and at most one slice."""

    def __init__(self, given: Any, options: ScanOptions) -> None:
        options.refuse(("photons", "integrals"), "is for phantoms")
        self.given, self.options = given, options
        if isinstance(given, str | Path):
            sides = (options.angles, options.flat, options.dark, options.mask, options.truth)
            skip = [Path(side).resolve() for side in sides if isinstance(side, str | Path)]
            self.name, self._contents = Path(given).absolute().name, open_file(Path(given), skip=skip)
        else:
            array = np.asarray(given)
            self.name, self._contents = "array", Contents("array", {ONLY: in_memory("the array", array)})
        found = conventions.locate(self._contents, options.dataset)
        self.notes = [f"input: {self.name}, {' '.join(filter(None, (found.convention, self._contents.form)))}"]
        self.notes += self._contents.notes
        self.paths = list(self._contents.paths)
        fields = beam.settle(options, found.stated)
        degrees = self._arrange(found, fields["geometry"] != "parallel")
        self._flat, self._dark, self._mask = (self._beside(role, found) for role in ("flat", "dark", "mask"))
        self._truth = self._side("truth", found)
        self._place(fields, degrees, found)
        self._recognise(found.stated.get("kind"))

    def read(self, part: slice) -> Slab:
        views, _, rays = self._data.shape
        limits.require_memory(28.0 * views * rays * (part.stop - part.start), f"preparing {self.name}")
        values = self._data.read(part)[self._views]
        dead = np.array([correction.dead_columns(values[:, k]) for k in range(values.shape[1])])
        left_out = dead | np.isnan(values)
        if self._mask:
            mask = self._mask.read(part)
            left_out = left_out | ((mask[self._views] if len(mask) > 1 else mask) != 0)
        values = np.where(left_out, np.nan, values)
        if self._kind == "attenuation":
            slab = Slab(values)
        else:
            dark = correction.mean_frame(self._dark.read(part)) if self._dark else 0.0
            flat = correction.mean_frame(self._flat.read(part)) if self._flat else dark + self._open_beam
            slab = correction.logarithm(values, flat, dark)
        for k in range(values.shape[1]):
            if self.options.rings:
                slab.sinogram[:, k] = correction.remove_rings(slab.sinogram[:, k])
            slab.sinogram[:, k] = add_noise(slab.sinogram[:, k], self.options, part.start + k)
        return slab

    def truth(self, index: int) -> Array | None:
        if self._truth is None:
            return None
        axes = [axis for axis, length in enumerate(self._truth.shape) if length > 1]
        one = [
            slice(index, index + 1) if len(axes) == 3 and axis == axes[0] else slice(None)
            for axis in range(len(self._truth.shape))
        ]
        return checks.finite_array(f"the truth ({self._truth.name})", np.squeeze(self._truth.read(tuple(one))))

    def _side(self, role: str, found: conventions.Found) -> Stored | None:
        if (given := getattr(self.options, role)) is None:
            return getattr(found, role, None)
        return conventions.side_array(given, role, self.notes, self.paths)

    def _beside(self, role: str, found: conventions.Found) -> layout.Stack | None:
        stored = self._side(role, found)
        return layout.beside(stored, self._data, role) if stored else None

    def _arrange(self, found: conventions.Found, fan: bool) -> Array:
        """Settle the layout and the views to use, and return their angles."""
        options, is_folder = self.options, self._contents.form == "folder"
        stored = None if options.span or options.endpoint else self._side("angles", found)
        degrees, said = angles.read(stored, options) if stored else (None, [])
        count = options.views if degrees is None else len(degrees)
        self._data, note = layout.arrange(found.data, options.layout, count, is_folder or found.convention == "NXtomo")
        views, self.slices, rays = self._data.shape
        if is_folder and self._data.names[0] == "view":
            degrees = self._across_gaps(degrees)
        if degrees is not None and len(degrees) != views:
            raise ValueError(
                f"there are {len(degrees)} angles but {views} views in {self.name}, of shape {found.data.shape}; "
                "give one angle for each view, or name the axes with --layout"
            )
        too_many = options.views is not None and (options.views > views or (degrees is None and options.views != views))
        if too_many or options.rays not in (None, rays):
            flag, asked = ("views", options.views) if too_many else ("rays", options.rays)
            raise ValueError(
                f"--{flag} is {asked}, but {self.name} has {views} views of {rays} rays; leave it out, "
                "or add --phantom if this is a picture to scan"
            )
        if degrees is None:
            reason = "evenly spaced" if options.span else "assumed, as none are stored; set --angles or --span"
            degrees, said = angles.evenly(views, 360 if fan else 180, options, reason)
        self.notes += [note, *said]
        self._views: Any = slice(None)
        if options.views and options.views < views:
            self._views = np.sort(np.argsort(degrees, kind="stable")[np.arange(options.views) * views // options.views])
            self.notes.append(f"views: {options.views} of the {views}, evenly spread")
        return degrees[self._views]

    def _across_gaps(self, degrees: Array | None) -> Array | None:
        """The angles of a folder's frames, if their numbering has gaps."""
        if folder.NUMBERING not in self._contents.arrays:
            return degrees
        numbers = self._contents.arrays[folder.NUMBERING].read()
        steps = np.diff(numbers)
        if not (gaps := np.flatnonzero(steps > 1.5 * steps.min())).size:
            return degrees
        gap = f"the numbering in {self.name} jumps from {numbers[gaps[0]]:g} to {numbers[gaps[0] + 1]:g}"
        places = np.round((numbers - numbers[0]) / steps.min()).astype(int)
        if degrees is None or len(degrees) not in (len(numbers), places[-1] + 1):
            raise ValueError(
                f"{gap}, a gap: {len(numbers)} frames of {places[-1] + 1}. Restore the missing ones, or give "
                "--angles with one angle for each frame that is there"
            )
        self.notes.append(f"warning: {gap}, a gap; using the angles of the {len(numbers)} frames that are there")
        return degrees if len(degrees) == len(numbers) else degrees[places]

    def _place(self, fields: dict[str, Any], degrees: Array, found: conventions.Found) -> None:
        options, rays = self.options, self._data.shape[2]
        millimetres = "pitch" in fields if found.millimetres is None or options.pitch else found.millimetres
        if "pitch" not in fields and fields["geometry"] != "parallel":
            self.notes.append("pitch: not given, so the distances are taken to be in detector pixels; set --pitch")
        fields.setdefault("pitch", 1.0)
        fields.setdefault("pixel", fields["pitch"] / beam.magnification(fields))
        size = rays
        if self._truth:
            lengths = [length for length in self._truth.shape if length > 1]
            if not lengths or lengths not in ([lengths[-1]] * 2, [self.slices, *[lengths[-1]] * 2]):
                raise ValueError(
                    f"the truth ({self._truth.name}) has shape {self._truth.shape}; it must be a square image, "
                    f"or [slice, row, column] with {self.slices} slices"
                )
            size = lengths[-1]
        if options.size:
            size = options.size * options.bin
        else:  # the corners of a default image may not reach a near source
            size = min(size, beam.build(fields, size=1, angles=degrees, rays=rays).largest_size)
        self.geometry = beam.build(fields, size=size, angles=degrees, rays=rays)
        self.unit, self.stated_center = UNITS[bool(millimetres)], "center" in found.stated
        self.notes.append(beam.describe(self.geometry, bool(millimetres)))

    def _recognise(self, stated: str | None) -> None:
        options = self.options
        kind = options.kind or (None if options.flat is not None else stated)
        if kind == "attenuation":
            options.refuse(("flat", "dark"), "is for counts, not for --kind attenuation")
        reason = "as given" if options.kind else "as the file says"
        middle = slice(self.slices // 2, self.slices // 2 + 1)
        if options.slice is not None and options.slice < self.slices:
            middle = slice(options.slice, options.slice + 1)
        self._open_beam = 1.0
        if self._flat and not kind:
            kind, reason = "counts", "as there are flats"
        elif not self._flat and kind in (None, "counts"):
            dark = correction.mean_frame(self._dark.read(middle)) if self._dark else 0.0
            values = sinograms.sample((self._data.read(middle) - dark)[:, 0]).astype(float)
            if self._mask and len(mask := self._mask.read(middle)) == 1:
                values[:, mask[0, 0] != 0] = np.nan
            if not kind and options.dark is not None:
                kind, reason = "counts", "as there are darks"
            elif not kind:
                kind, reason = correction.recognise(values, self.name)
            self._open_beam = correction.open_beam(values) if kind == "counts" else 1.0
        self._kind = checks.choice("kind", kind, KINDS)
        parts = [f"{stack.shape[0]} {role}(s)" for role, stack in (("flat", self._flat), ("dark", self._dark)) if stack]
        if kind == "counts" and not self._flat:
            parts.append(f"an open beam of {self._open_beam:.6g} taken from the air, for want of --flat")
        steps = (
            "used as they are"
            if kind == "attenuation"
            else f"logarithm taken{' after ' * bool(parts)}{' and '.join(parts)}"
        )
        self.notes.append(f"data: {kind}, {reason}; {steps}{'; rings removed' * options.rings}")
        if options.noise:
            self.notes.append(f"noise: {options.noise:g} relative, Gaussian, added with seed {options.seed}")
