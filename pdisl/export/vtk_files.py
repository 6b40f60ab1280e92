"""VTK's XML files, one for each snapshot, and the .pvd files that ParaView opens as time series."""

import base64
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np

from pdisl.analysis.dislocations import in_layers, most_dislocations
from pdisl.analysis.fields import shear_stress_map
from pdisl.analysis.patterns import Region, layer_bands, mapped_region
from pdisl.export.contents import Columns, Selection
from pdisl.support.arrays import Array
from pdisl.support.files import replacing

# The fields of two planes depend on x alone. They are drawn as a strip below the planes.
_STRIP = Region(-0.1, 0.0, False)
# The stress has so many cells for each dislocation, within these bounds.
_CELLS_EACH, _FEWEST_CELLS, _MOST_CELLS = 64, 256**2, 1024**2
# A ⊥ as two strokes, and its size: in mean spacings, and at most in L.
_SYMBOL = np.array([(-0.5, 0.0), (0.5, 0.0), (0.0, 0.0), (0.0, 0.8)])
_SYMBOL_SIZE, _LARGEST_SYMBOL = 0.4, 0.02


def earlier_files(folder: Path, model: str) -> list[Path]:
    """What another export of this model has left in the folder."""
    series = r"(fields|dislocations|symbols|stress)(\.pvd|_\d{6,}\.vt[ip])"
    ours = re.compile(rf"{model}_({series}|(walls|obstacles|sources)\.vtp)")
    return sorted(path for path in folder.glob(f"{model}_*") if ours.fullmatch(path.name))


def write(selection: Selection, folder: Path) -> list[Path]:
    model, kinds = selection.series.model, [("fields", "vti", _fields)]
    if model == "ddd":
        kinds.append(("dislocations", "vtp", _points))
        if not selection.on_two_planes:
            kinds += [("symbols", "vtp", _symbols), ("stress", "vti", _stress)]
    written = []
    for kind, suffix, build in kinds:
        stem = f"{model}_{kind}"
        collection = Element("Collection")
        for index in selection.indices:
            data, time = build(selection, index), selection.time(index)
            stress = selection.units.convert("stress", selection.series.stress[[index]])
            data.insert(0, _arrays("FieldData", {"TimeValue": np.array([time]), "stress": stress}))
            written.append(_save(data, folder / f"{stem}_{index:06d}.{suffix}"))
            SubElement(collection, "DataSet", timestep=repr(time), file=written[-1].name)
        written.append(_save(collection, folder / f"{stem}.pvd"))
    fixed = _microstructure(selection)
    return written + [_save(data, folder / f"{model}_{name}.vtp") for name, data in fixed.items()]


def _fields(selection: Selection, index: int) -> Element:
    fields, run = selection.fields(index), selection.results.run
    del fields["x"]
    if fields.pop("y", None) is None:
        return _image(selection, _STRIP, fields, "rho_tot")
    if in_layers(run):
        return _image(selection, layer_bands(run), fields, "rho_tot")
    return _image(selection, mapped_region(selection.results), fields, "rho_area")


def _stress(selection: Selection, index: int) -> Element:
    region = mapped_region(selection.results)
    cells = min(max(_CELLS_EACH * most_dislocations(selection.results), _FEWEST_CELLS), _MOST_CELLS)
    stress = shear_stress_map(selection.results, index, *region.grid(cells))
    return _image(selection, region, {"tau": selection.units.convert("tau", stress)}, "tau")


def _image(selection: Selection, region: Region, fields: Columns, shown: str) -> Element:
    rows, columns = np.atleast_2d(fields[shown]).shape
    length, extent = selection.units.convert("x", 1.0), f"0 {columns} 0 {rows} 0 0"
    image = Element(
        "ImageData",
        WholeExtent=extent,
        Origin=f"{-length / 2} {region.bottom * length} 0",
        Spacing=f"{length / columns} {region.height * length / rows} 1",
    )
    flat = {name: values.ravel() for name, values in fields.items()}
    SubElement(image, "Piece", Extent=extent).append(_arrays("CellData", flat, shown))
    return image


def _points(selection: Selection, index: int) -> Element:
    columns = selection.dislocations(index)
    return _cells("Verts", columns.pop("x")[:, None], columns.pop("y")[:, None], columns, "sign")


def _symbols(selection: Selection, index: int) -> Element:
    columns, results = selection.dislocations(index), selection.results
    spacing = mapped_region(results).mean_spacing(most_dislocations(results))
    size = selection.units.convert("x", min(_SYMBOL_SIZE * spacing, _LARGEST_SYMBOL))
    x = columns["x"][:, None] + size * _SYMBOL[:, 0]
    y = columns["y"][:, None] + size * _SYMBOL[:, 1] * columns["sign"][:, None]
    data = {name: columns[name].repeat(len(_SYMBOL)) for name in ("id", "sign")}
    return _cells("Lines", x.reshape(-1, 2), y.reshape(-1, 2), data, "sign")


def _microstructure(selection: Selection) -> dict[str, Element]:
    results, convert = selection.results, selection.units.convert
    parts, found = results.run.problem().microstructure, {}
    if parts.walls:
        region = mapped_region(results)
        x = np.add.outer(parts.walls.x, np.array([-0.5, 0.5, 0.5, -0.5]) * parts.walls.thickness)
        y = np.broadcast_to(np.repeat([region.bottom, region.top], 2), x.shape)
        found["walls"] = _cells("Polys", convert("x", x), convert("y", y), {})
    for name, points in (("obstacles", parts.obstacles), ("sources", parts.sources)):
        if points is not None:
            x, y = convert("x", points.x[:, None]), convert("y", points.y[:, None])
            strength = {"strength": convert("stress", points.strength)}
            found[name] = _cells("Verts", x, y, strength, "strength")
    return found


def _cells(kind: str, x: Array, y: Array, at_points: Columns, shown: str | None = None) -> Element:
    """Points, lines or polygons, each through one row of x and y."""
    count, corners = x.shape
    places = np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])
    links = {"connectivity": np.arange(x.size), "offsets": corners * np.arange(1, count + 1)}
    data = Element("PolyData")
    piece = SubElement(
        data, "Piece", {"NumberOfPoints": str(x.size), f"NumberOf{kind}": str(count)}
    )
    piece.append(_arrays("PointData", at_points, shown))
    piece.append(_arrays("Points", {"Points": places}))
    piece.append(_arrays(kind, links))
    return data


def _arrays(tag: str, arrays: Columns | dict[str, np.ndarray], shown: str | None = None) -> Element:
    group = Element(tag, {"Scalars": shown} if shown else {})
    for name, values in arrays.items():
        whole = values.dtype.kind == "i"
        raw = values.astype("<i8" if whole else "<f8").tobytes()
        SubElement(
            group,
            "DataArray",
            type="Int64" if whole else "Float64",
            Name=name,
            NumberOfTuples=str(len(values)),
            NumberOfComponents=str(values.shape[1] if values.ndim > 1 else 1),
            format="binary",
        ).text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
    return group


def _save(content: Element, path: Path) -> Path:
    root = Element(
        "VTKFile", type=content.tag, version="1.0", byte_order="LittleEndian", header_type="UInt64"
    )
    root.append(content)
    with replacing(path) as draft:
        ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
    return path
