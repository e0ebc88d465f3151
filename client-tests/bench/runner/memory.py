"""Growth of a fresh server's resident memory, with every row read back and compared."""

from collections.abc import Mapping

from bench.runner.report import Section, bar_chart, table
from bench.runner.setup import ALL, BLITZKV, PEERS, Setup, settled_resident_bytes
from testbed.process import Word

SHAPES = {
    "feast": 200_000,
    "spring-session": 200_000,
    "ycsb": 100_000,
    "unique-prefixes": 1_000_000,
    "unique-fields": 1_000_000,
    "tiny-strings": 1_000_000,
}


def _compare(
    setup: Setup, loads: Mapping[str, tuple[Word, int | None]]
) -> tuple[str, dict[str, dict[str, float]]]:
    lines: list[list[str | float]] = []
    sizes: dict[str, dict[str, float]] = {}
    for label, (source, rows) in loads.items():
        size = sizes[label] = {}
        for name in ALL:
            with setup.server(name) as server:
                empty = server.resident_bytes()
                count = setup.load(server, source, rows)
                setup.drive("verify", port=server.port, table=source, rows=rows)
                size[name] = (settled_resident_bytes(server) - empty) / count
        saving = min(size[peer] for peer in PEERS) / size[BLITZKV]
        lines.append([label, f"{count:,}", *size.values(), saving])
    return table(["Data", "Rows", *ALL, "Times less than the better peer"], lines), sizes


def _row_count(setup: Setup) -> int:
    lines = len(setup.speed_table.read_bytes().splitlines())
    return lines - (setup.speed_table.suffix == ".csv")


def of_tables(setup: Setup) -> Section:
    loads: dict[str, tuple[Word, int | None]] = {
        name: (path, None) for name, path in setup.tables.items()
    }
    loads[f"{setup.speed_table.stem}, ten copies"] = (setup.speed_table, 10 * _row_count(setup))
    text, sizes = _compare(setup, loads)
    return Section(text, bar_chart("Resident bytes a row, keys and index included", sizes))


def of_shapes(setup: Setup) -> Section:
    return Section(_compare(setup, {name: (name, rows) for name, rows in SHAPES.items()})[0])


def after_change(setup: Setup) -> Section:
    """Whether memory follows the data when it is overwritten or deleted."""
    first, name, rows = setup.speed_table, setup.speed_table.stem, _row_count(setup)
    lines: list[list[str | float]] = []
    for other in (setup.tables["cities"], setup.tables["batting"]):
        stored = []
        for overwrites in (False, True):
            with setup.server(BLITZKV) as server:
                if overwrites:
                    setup.load(server, first)
                for task in ("load", "verify"):
                    setup.drive(task, port=server.port, table=other, rows=rows, key_prefix=name)
                    server.settle()
                stored.append(server.stats()["stored_bytes"] / 1e6)
        label = f"Stored MB of {other.stem}: loaded fresh, and over {name}"
        lines.append([label, *stored, stored[1] / stored[0]])
    with setup.server(BLITZKV) as server:
        empty = server.resident_bytes()
        setup.load(server, first, 10 * rows)
        full = (settled_resident_bytes(server) - empty) / 1e6
        setup.drive("delete", port=server.port, table=first, rows=10 * rows)
        rest = (settled_resident_bytes(server) - empty) / 1e6
        label = f"Resident MB of ten copies of {name}: all, and after deleting 90%"
        lines.append([label, full, rest, rest / full])
    return Section(table(["Measure", "First", "Second", "Ratio"], lines))
