"""The codec by itself, with no server."""

from bench.runner.report import Section, table
from bench.runner.setup import Setup

CODECS = {
    "blitz": "BlitzKV",
    "independent": "no structure learning",
    "zstd": "zstd",
    "raman": "Raman",
}
CODERS = ["delayed", "rans", "range"]


def row_codecs(setup: Setup) -> Section:
    lines: list[list[str | float]] = []
    for name, path in setup.tables.items():
        figures = setup.drive("row-codecs", table=path)
        for codec, label in CODECS.items():
            model_bytes = figures[f"{codec}_model_bytes"]
            size = (figures[f"{codec}_row_bytes"] + model_bytes) / figures["rows"]
            grouped = figures.get(f"{codec}_grouped_ns", "")
            encode, decode, training = (
                figures[f"{codec}_{it}"] for it in ("encode_ns", "decode_ns", "train_seconds")
            )
            times = (encode, decode, grouped, training)
            lines.append([f"{name}: {label}", size, model_bytes / 1024, *times])
    header = ["Table", "Bytes a row", "Model KiB", "Encode ns", "Decode ns", "In 16s", "Training s"]
    return Section(table(header, lines))


def coders(setup: Setup) -> Section:
    lines: list[list[str | float]] = []
    for columns in (2, 4, 16, 64, 256, 1024):
        figures = setup.drive("coders", columns=columns)
        measures = ("decode_ns", "encode_ns", "row_bytes")
        cells = (figures[f"{coder}_{measure}"] for measure in measures for coder in CODERS)
        lines.append([f"{columns:,}", *cells])
    others = ["rANS", "range"]
    firsts = ["Decode ns: delayed", "Encode ns: delayed", "Bytes a row: delayed"]
    return Section(table(["Columns", *(cell for it in firsts for cell in [it, *others])], lines))
