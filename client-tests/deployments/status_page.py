"""The status page and an estimate's HTML file, in headless Chromium.

With BLITZKV_SCREENSHOTS set to a folder, it leaves a picture of each layout there.
"""

import json
import os
from pathlib import Path
from typing import Any

from testbed import (
    Context,
    Server,
    expect,
    expect_equal,
    free_port,
    mixed,
    run_command,
    tool,
    wait_for,
)
from testbed.browser import Tab, browser, chromium

ORDERS = 3000
# Enough keys to pass the default threshold, even if the sample misses the one long queue.
ESTIMATED_ORDERS = 56_000
SCRIPT = "<script>alert(1)</script>"
ODD_FIELDS = {SCRIPT.encode(): SCRIPT, b"caf\xe9\x1b": r"caf\xe9\x1b", b"w" * 120: "w" * 120}
ODD_PATTERN = "<img/src=x/onerror=alert(2)>&amp;:*"
LAYOUTS = {"wide": (1200, 1000, "light"), "narrow": (360, 1400, "dark")}

HEADLINES = """Object.fromEntries([...document.querySelectorAll('.headlines > div')].map(
    it => [it.firstElementChild.textContent, [...it.querySelectorAll('.value, .detail')].map(
        part => part.textContent)]))"""
ROWS = """[...document.querySelectorAll('summary')].map(it => ({
    pattern: it.querySelector('code').textContent, text: it.parentNode.textContent,
    status: it.querySelector('.status').textContent,
    bytes: [...it.querySelectorAll('data')].map(data => Number(data.value)),
    widths: [...it.querySelectorAll('i')].map(bar => bar.getBoundingClientRect().width)}))"""


def install() -> None:
    chromium()


def keyspace(pattern: str) -> str:
    """A script that gives the keyspace's element."""
    is_it = f"it.querySelector('code').textContent == {json.dumps(pattern)}"
    return f"[...document.querySelectorAll('details')].find(it => {is_it})"


def open_fields(tab: Tab, pattern: str) -> dict[str, list[str]]:
    """Clicks on the keyspace, and returns the cells of each field."""
    tab.click(f"{keyspace(pattern)}.querySelector('summary')")
    tab.wait_until(f"{keyspace(pattern)}.querySelector('table')?.checkVisibility()")
    rows = f"[...{keyspace(pattern)}.querySelectorAll('tbody tr')]"
    cells = tab.evaluate(f"{rows}.map(row => [...row.cells].map(it => it.textContent))")
    return {name: rest for name, *rest in cells}


def check_layouts(tab: Tab, name: str) -> None:
    backgrounds = set()
    for layout, (width, height, scheme) in LAYOUTS.items():
        tab.emulate(width, height, scheme)
        tab.evaluate("scrollTo(0, 0)")
        if folder := os.environ.get("BLITZKV_SCREENSHOTS"):
            tab.screenshot(Path(folder, f"{name}-{layout}.png"))
        wider = f"it.getBoundingClientRect().right > {width}"
        outside = f"[...document.querySelectorAll('main *')].filter(it => {wider})"
        expect_equal(tab.evaluate(f"{outside}.map(it => it.outerHTML)"), [], f"cut off, {layout}")
        backgrounds.add(tab.evaluate("getComputedStyle(document.body).backgroundColor"))
    expect_equal(len(backgrounds), 2, "colour schemes")
    tab.emulate(1200, 600)


def size(count: float) -> str:
    return f"{count / 2**20:.2f} MiB" if count >= 2**20 else f"{count / 2**10:.2f} KiB"


def maps(reply: list[Any]) -> list[dict[str, Any]]:
    return [dict(zip(map(bytes.decode, it[::2]), it[1::2], strict=True)) for it in reply]


def check_figures(tab: Tab, server: Server) -> None:
    stats, headlines = server.stats(), tab.evaluate(HEADLINES)
    raw, held = stats["raw_bytes"], stats["stored_bytes"] + stats["model_bytes"]
    saving = [f"{size(raw)} of raw values", f"{size(held)} as stored, with models"]
    expect_equal(
        headlines["Saving"], [f"{raw / held:.1f}\N{MULTIPLICATION SIGN}", *saving], "saving"
    )
    expect_equal(headlines["Hits"], ["94%", "32 reads", "2 missed"], "hits")
    expect_equal(headlines["Evictions"][0], server.info()["evicted_keys"], "evictions")
    expect("of 256.00 MiB" in headlines["Memory"][1], f"the limit in {headlines}")

    rows = tab.evaluate(ROWS)
    listed = {it["keyspace"].decode(): it for it in maps(server.call("BLITZ.KEYSPACES"))}
    expect_equal(sorted(row["pattern"] for row in rows), sorted(listed), "keyspaces")
    scale = max(max(row["widths"]) for row in rows) / max(max(row["bytes"]) for row in rows)
    for row in rows:
        stats, it = server.stats(row["pattern"]), listed[row["pattern"]]
        wanted = [stats["raw_bytes"], stats["stored_bytes"] + stats["model_bytes"]]
        expect_equal(row["bytes"], wanted, f"the bytes of {row['pattern']}")
        errors = [width - scale * count for width, count in zip(row["widths"], wanted, strict=True)]
        expect(max(map(abs, errors)) <= 2, f"bars to one scale in {row}")
        expect_equal(row["status"], it["status"].decode().replace("-", " "), "the status")
        expect(it["advice"].decode() in row["text"], f"the advice in {row}")
    stored = [row["bytes"][1] for row in rows]
    expect_equal(stored, sorted(stored, reverse=True), "the order")
    statuses = {row["status"] for row in rows}
    expect({"compressed", "incompressible", "packed"} <= statuses, f"a mixture, not {statuses}")


def check_fields(tab: Tab, server: Server) -> None:
    wanted = {
        it["field"].decode(): [
            *(f"{float(it['bits_per_row']):.2f}", "", it["model"].decode()),
            b", ".join(it["parents"]).decode(),
        ]
        for it in maps(server.call("BLITZ.MODEL", "order:*"))
    }
    expect(any(cells[3] for cells in wanted.values()), "a field with a parent")
    expect_equal(open_fields(tab, "order:*"), wanted, "the fields")
    expect_equal([*open_fields(tab, ODD_PATTERN)], [*ODD_FIELDS.values()], "odd names")
    expect_equal(tab.evaluate("document.querySelectorAll('main script, img').length"), 0, "markup")
    expect("task" in open_fields(tab, "queue:*"), "the members of JSON elements")
    page = tab.evaluate("document.documentElement.outerHTML")
    for value in ("delivered", "SKU-", "Berlin", *mixed.TASKS):
        expect(value not in page, f"no {value} on the page")


def check_refresh(tab: Tab, server: Server) -> None:
    """A new keyspace pushes the open one down the list, but not down the screen."""
    opened = keyspace("order:*")
    tab.evaluate(f"{opened}.scrollIntoView(); {opened}.firstElementChild.focus()")
    expect(tab.evaluate("scrollY") > 0, "the page to scroll")
    top = tab.evaluate(f"{opened}.getBoundingClientRect().top")
    server.call("SET", "upload:1", os.urandom(1 << 20))
    tab.wait_until(f"!!{keyspace('upload:*')}")
    expect_equal(tab.evaluate(ROWS)[0]["pattern"], "upload:*", "the largest keyspace")
    expect(tab.evaluate(f"{opened}.querySelector('table').checkVisibility()"), "it to stay open")
    moved = tab.evaluate(f"{opened}.getBoundingClientRect().top") - top
    expect(abs(moved) < 1, f"it to stay in place, not to move by {moved}")
    expect(tab.evaluate(f"document.activeElement.parentNode == {opened}"), "it to keep the focus")


def check_estimate(tab: Tab, context: Context) -> None:
    with Server(tool("valkey-server")) as peer:
        mixed.load(peer, ESTIMATED_ORDERS)
        path, source = peer.folder / "report.html", f"redis://127.0.0.1:{peer.port}"
        flags: list[str | Path] = ["--sample", "5000", "--json", "--html", path]
        report = json.loads(run_command(context.binary, "estimate", source, *flags))
        tab.visit(path.as_uri())
    names = ("raw_bytes", "present_bytes", "stored_bytes", "model_bytes")
    sizes = ([it["sizes"][name] for name in names] for it in report["keyspaces"])
    wanted = [[raw, now, stored + model] for raw, now, stored, model in sizes]
    expect_equal([row["bytes"] for row in tab.evaluate(ROWS)], wanted, "the estimate's bytes")
    headlines = tab.evaluate(HEADLINES)
    expect_equal(headlines["Now"][0], size(report["total"]["present_bytes"]), "today's memory")
    expect_equal(headlines["In BlitzKV"][0], size(report["estimate"]["bytes"]), "the estimate")
    expect(report["estimate"]["bytes"] < report["total"]["present_bytes"], "a saving")
    expect("customer_id" in open_fields(tab, "order:*"), "the fields in the file")
    check_layouts(tab, "estimate")


def check_mixed(tab: Tab, context: Context) -> None:
    port = free_port()
    flags = ["--maxmemory", "256mb", "--requirepass", "pw", "--blitz-keyspaces", ODD_PATTERN]
    with context.server("--metrics-port", port, *flags).training_at(10) as server:
        tab.visit(f"http://:pw@127.0.0.1:{port}/")
        expect("no keys" in tab.evaluate("document.body.innerText"), "an empty page to say so")
        check_layouts(tab, "empty")

        server.call("CONFIG", "SET", "blitz-compression", "no")
        mixed.load(server, ORDERS)
        odd = [word for name in ODD_FIELDS for word in (name, b"the usual")]
        mixed.send(server, (("HSET", ODD_PATTERN.replace("*", str(n)), *odd) for n in range(200)))
        server.call("CONFIG", "SET", "blitz-compression", "yes")
        server.settle()
        tab.visit(f"http://:pw@127.0.0.1:{port}/")
        check_figures(tab, server)
        check_fields(tab, server)
        check_layouts(tab, "mixed")
        check_refresh(tab, server)


def check_crowded(tab: Tab, context: Context) -> None:
    """256 keyspaces, a disk tier, a save that fails, and then no server."""
    port, patterns = free_port(), [f"table{number}:*" for number in range(128)]
    flags = ["--blitz-disk-size", "1gb", "--blitz-keyspaces", " ".join(patterns)]
    with context.server("--metrics-port", port, "--maxmemory", "256mb", *flags) as server:
        for database in (1, 0):
            server.call("SELECT", database)
            for number in range(len(patterns)):
                server.call("SET", f"table{number}:1", "value" * (1 + number))
        (server.folder / "dump.bkv").mkdir()
        server.call("BGSAVE")
        wait_for("the save to fail", lambda: server.info()["rdb_last_bgsave_status"] == "err")
        tab.visit(f"http://127.0.0.1:{port}/")
        expect_equal(len(tab.evaluate(ROWS)), 256, "keyspaces")
        expect_equal(tab.evaluate(HEADLINES)["Keys on disk"][0], "0", "cold keys")
        expect("cannot be saved" in tab.evaluate("document.body.innerText"), "a warning")
        check_layouts(tab, "crowded")
        server.kill()
        tab.wait_until("document.body.innerText.includes('cannot be refreshed')")


def run(context: Context) -> None:
    with browser() as tab:
        check_mixed(tab, context)
        check_crowded(tab, context)
        check_estimate(tab, context)
    for event in ("Page.javascriptDialogOpening", "Runtime.exceptionThrown"):
        expect_equal(tab.seen(event), [], event)
    addresses = {it["request"]["url"] for it in tab.seen("Network.requestWillBeSent")}
    own = ("http://127.0.0.1:", "http://:pw@127.0.0.1:", "data:", "file:")
    expect_equal([it for it in addresses if not it.startswith(own)], [], "loaded from elsewhere")
    print("figures, fields, odd names, refresh, an estimate, 256 keyspaces; wide and narrow")
