"""Formats that are not read: their names, and a way to convert each."""

import re
from collections.abc import Iterable

from torchsphere.data.tables.table import Table
from torchsphere.support.errors import InputError

_PLACES = "{}.get_coordinates().to_csv(OUT, header=['lon', 'lat'], index=False)"
_GEOGRAPHIC = _PLACES.format("geopandas.read_file(FILE).to_crs(4326)")
_FROM_WKT = _PLACES.format("geopandas.GeoSeries.from_wkt(COLUMN)")
_ASTRONOMICAL = "astropy.table.Table.read(FILE{}).write('table.ecsv')"
_WKT = r"(?:MULTI)?(?:POINT|LINESTRING|POLYGON) ?Z?M? ?\("

# The first pattern that matches the start of a file names it.
_FORMATS = [
    (re.compile(pattern, re.S), kind, way)
    for pattern, kind, way in [
        (rb"\xd0\xcf\x11\xe0", "an old .xls workbook or one with a password", "Save As .xlsx"),
        (rb"PK\x03\x04.{26}mimetype", "an OpenDocument file", "Save As .xlsx"),
        (rb"PK\x03\x04.{26}[\w .-]+\.npy", "a NumPy .npz archive", "numpy.load and numpy.save"),
        (rb"%PDF", "a PDF document", "a spreadsheet, into which you paste its table"),
        (rb"\x89HDF|CDF[\x01\x02\x05]", "an HDF5 or netCDF file", "h5py or xarray"),
        (rb"SIMPLE  =", "a FITS file", _ASTRONOMICAL.format("")),
        (rb"RDX|X\n\0\0\0", "an R data file", "write.csv in R"),
        (rb"MATLAB \d\.\d MAT", "a MATLAB file", "writematrix in MATLAB"),
        (rb"ARROW1", "a Feather file", "pandas.read_feather(FILE).to_csv(OUT)"),
        (rb"\x80[\x02-\x05]", "a Python pickle", "the program that wrote it"),
        (rb"BZh\d1AY", "compressed with bzip2", "bunzip2"),
        (rb"\xfd7zXZ", "compressed with xz", "unxz"),
        (rb"\0\0\x27\x0a", "a shapefile", _GEOGRAPHIC),
        (rb"SQLite format 3\0.{52}GP", "a GeoPackage", _GEOGRAPHIC),
        (rb"SQLite format 3\0", "an SQLite database", "sqlite3 -header -csv"),
        (rb'\s*\{\s*".*?"(?:Feature|FeatureCollection|coordinates)"', "GeoJSON", _GEOGRAPHIC),
        (rb'\s*(?:\[\s*)?\{\s*"|\s*\[\s*\[', "JSON", "pandas.read_json(FILE).to_csv(OUT)"),
        (rb"\s*(?:<\?xml.*?)?<(?:kml|gpx)\b", "KML or GPX", _GEOGRAPHIC),
        (rb"\s*(?:<\?xml.*?)?<VOTABLE\b", "a VOTable", _ASTRONOMICAL.format("")),
        (rb"\s*<(?:\?xml|(?i:html|!doctype))", "XML or HTML", "pandas.read_xml or read_html"),
        (
            rb"(?:\\[^\n]*\n)*(?:\|[^\n]*\n){2,4} +[^|\n]+\n",
            "an IPAC table",
            _ASTRONOMICAL.format(", format='ipac'"),
        ),
    ]
]


def refuse_foreign(name: str, start: bytes) -> None:
    """Raise an error if a file that starts so has a format that is known but not read."""
    for pattern, kind, way in _FORMATS:
        if pattern.match(start.removeprefix(b"\xef\xbb\xbf")):
            raise not_read(name, kind, way)


def refuse_bare_geometry(name: str, start: bytes) -> None:
    """Raise an error if a text without numbers holds geometries."""
    if re.search(_WKT.encode(), start):
        raise not_read(name, "WKT geometry", _FROM_WKT)


def refuse_geometry(table: Table, columns: Iterable[int]) -> None:
    for column in () if table.is_matrix else columns:
        if any(re.search(_WKT, cell) for cell in table.first_cells(column)[:3]):
            raise not_read(f"{table.name}, column {table.label(column)}", "WKT geometry", _FROM_WKT)


def not_read(name: str, kind: str, way: str) -> InputError:
    return InputError(f"{name} is {kind}, which is not read: convert it with {way}")
