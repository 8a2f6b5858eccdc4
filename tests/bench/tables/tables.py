"""Tables with the columns of public benchmarks, and roughly their distributions.

None holds those benchmarks' data. Each function gives about `size` bytes of text.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import polars as pl
from draws import Column, Draws, either, join, padded

Table = dict[str, Column]
MILLISECONDS = 1_700_000_000_000


def groupby(d: Draws, size: int) -> Table:
    """db-benchmark's table for grouping."""
    n = size // 48

    def label(count: int, width: int) -> Column:
        return join("id", padded(d.integers(1, count, n), width))

    return {
        "id1": label(100, 3),
        "id2": label(100, 3),
        "id3": label(n // 100, 10),
        "id4": d.integers(1, 100, n),
        "id5": d.integers(1, 100, n),
        "id6": d.integers(1, n // 100, n),
        "v1": d.integers(1, 5, n),
        "v2": d.integers(1, 15, n),
        "v3": d.reals(0, 100, 6, n),
    }


def joined(d: Draws, size: int, levels: int, value: str) -> Table:
    """db-benchmark's tables for joins. The two sides share nine tenths of each key."""
    counts = [10, size // 88 // 1000, size // 88][:levels]
    n, keys = counts[-1], []
    for level, count in enumerate(counts):
        values = np.random.default_rng(level).permutation(count + count // 10) + 1
        own = values[:count] if value == "v1" else values[-count:]
        keys.append(pl.Series(d.random.permutation(np.resize(own, n))))
    numbers = {f"id{level + 1}": key for level, key in enumerate(keys)}
    names = {f"id{level + 4}": join("id", key) for level, key in enumerate(keys)}
    return numbers | names | {value: d.reals(1, 100, 6, n)}


def order_key(order: Column) -> Column:
    return order // 8 * 32 + order % 8 + 1


def order_day(order: Column) -> Column:
    return 8035 + order * 7919 % 2406


def dates(days: Column) -> Column:
    return pl.Series(days).cast(pl.Int32).cast(pl.Date)


def lineitem(d: Draws, size: int) -> Table:
    """TPC-H's lines of orders."""
    orders, parts, today = size // 490, size // 3700, 9298
    order = np.repeat(np.arange(orders), d.random.integers(1, 8, orders))
    n = len(order)
    part, quantity = d.integers(1, parts, n), d.integers(1, 50, n)
    shipped = d.integers(1, 121, n) + order_day(order)
    received = shipped + d.integers(1, 30, n)
    price = 90000 + part // 10 % 20001 + 100 * (part % 1000)
    instructions = ["DELIVER IN PERSON", "COLLECT COD", "NONE", "TAKE BACK RETURN"]
    modes = ["REG AIR", "AIR", "RAIL", "SHIP", "TRUCK", "MAIL", "FOB"]
    comment = join(d.text(2, n), d.pick([" "] * 9 + [", "], n), d.text(5, n))
    return {
        "l_orderkey": order_key(order),
        "l_partkey": part,
        "l_suppkey": d.integers(1, parts // 20, n),
        "l_linenumber": np.arange(n) - np.searchsorted(order, order) + 1,
        "l_quantity": quantity,
        "l_extendedprice": quantity * price / 100,
        "l_discount": d.random.integers(0, 11, n) / 100,
        "l_tax": d.random.integers(0, 9, n) / 100,
        "l_returnflag": either(received <= today, d.pick(["R", "A"], n), "N"),
        "l_linestatus": either(shipped > today, "O", "F"),
        "l_shipdate": dates(shipped),
        "l_commitdate": dates(d.integers(30, 90, n) + order_day(order)),
        "l_receiptdate": dates(received),
        "l_shipinstruct": d.pick(instructions, n),
        "l_shipmode": d.pick(modes, n),
        "l_comment": d.clipped(comment, 10, 43),
    }


def orders(d: Draws, size: int) -> Table:
    n = size // 490
    priorities = ["1-URGENT", "2-HIGH", "3-MEDIUM", "4-NOT SPECIFIED", "5-LOW"]
    comment = join(d.text(4, n), d.pick([" "] * 6 + [", "], n), d.text(8, n))
    return {
        "o_orderkey": order_key(np.arange(n)),
        "o_custkey": d.integers(1, n // 10, n),
        "o_orderstatus": d.pick(["F", "O", "P"], n),
        "o_totalprice": d.reals(900, 500000, 2, n),
        "o_orderdate": dates(order_day(np.arange(n))),
        "o_orderpriority": d.pick(priorities, n),
        "o_clerk": join("Clerk#", padded(d.integers(1, 1000, n), 9)),
        "o_shippriority": d.integers(0, 0, n),
        "o_comment": d.clipped(comment, 19, 78),
    }


def bids(d: Draws, size: int) -> Table:
    """Nexmark's bids. A few auctions and bidders at a time are hot."""
    n = size // 250

    def among(latest: Column, hot: float, reach: int, offset: int) -> Column:
        recent = np.maximum(0, latest - d.random.integers(-10, reach, n))
        favourite = latest // 100 * 100 + offset
        return 1000 + np.where(d.random.random(n) < hot, favourite, recent)

    known = d.pick(["Google", "Facebook", "Baidu", "Apple"], n)
    other = join("channel-", d.integers(0, 9999, n))
    path = d.text(3, n, "/")
    return {
        "auction": among(np.arange(n) * 3 // 46, 0.5, 100, 0),
        "bidder": among(np.arange(n) // 46, 0.75, 1000, 1),
        "price": (100 * 10 ** (6 * d.random.random(n))).astype(int),
        "channel": either(d.chance(0.5, n), known, other),
        "url": join("https://www.nexmark.com/", path, "/item.htm?query=1"),
        "dateTime": d.clock(1_436_918_400_000, 4, n),
        "extra": d.clipped(d.letters(80, n), 54, 80),
    }


def hits(d: Draws, size: int) -> Table:
    """ClickBench's 105 columns. Those that no job reads are filler of the usual widths."""
    n, sites = size // 680, 5000
    latin, cyrillic = "etaoinshrdlucmfwypvbgk", "етаоинсхрдлуцмфшыпвбгк"
    russian = d.words.str.replace_many(list(latin), list(cyrillic))
    hosts = join(
        d.pick(["http://", "http://www.", "https://"], sites),
        either(d.chance(0.002, sites), "google", d.pick(d.words, sites)),
        d.pick([".ru", ".com", ".ua"], sites),
    )

    def addresses() -> Column:
        query = d.pick(["?ref=google"] + ["?page="] * 999, n)
        whole = join(d.skewed(hosts, n), "/", d.text(4, n, "/"), query)
        return d.skewed(join(whole, d.letters(32, n)), n)

    def moments() -> Column:
        seconds = d.integers(1_372_636_800, 1_375_315_199, n)
        return (seconds * 1000).cast(pl.Datetime("ms"))

    def sometimes(share: float, texts: Column) -> Column:
        return either(d.chance(share, n), texts, "")

    def filler(number: int) -> Column:
        if number % 10 in (7, 8):
            return sometimes(0.1, d.skewed(d.words, n))
        return d.integers(0, {5: 2000, 6: 2000, 9: 10**7}.get(number % 10, 1), n)

    def fillers(first: int, last: int) -> Table:
        return {f"Other{number}": filler(number) for number in range(first, last + 1)}

    halves, time = [d.text(4, n, words=russian) for _ in range(2)], moments()
    title = join(halves[0], d.pick([" ", ", ", ' "x" '], n), halves[1])
    return {
        "WatchID": d.integers(2**62, 2**63 - 2, n),
        "JavaEnable": d.integers(0, 1, n),
        "Title": d.skewed(title, n),
        "GoodEvent": d.integers(1, 1, n),
        "EventTime": time,
        "EventDate": time.dt.date(),
        "CounterID": d.skewed(np.arange(6000), n),
        "ClientIP": d.integers(-(2**31), 2**31, n),
        "RegionID": d.skewed(np.arange(9000), n),
        "UserID": d.pick(d.integers(1 - 2**63, 2**63 - 2, n // 5), n),
        **fillers(11, 13),
        "URL": addresses(),
        "Referer": sometimes(0.8, addresses()),
        **fillers(16, 39),
        "SearchPhrase": sometimes(0.13, d.skewed(d.text(3, n, words=russian), n)),
        **fillers(41, 100),
        "ClientEventTime": moments(),
        "LocalEventTime": moments(),
        "RefererHash": d.integers(-(2**62), 2**62, n),
        "URLHash": d.integers(-(2**62), 2**62, n),
        "CLID": d.integers(0, 0, n),
    }


def bluesky(d: Draws, size: int) -> Table:
    """JSONBench's events. They have several shapes, so each is built as text."""
    n = size // 480
    people = join("did:plc:", d.letters(24, n))
    time = d.clock(1_732_206_349_000_000, 2 * 86400 * 10**6 // n, n)
    stamp = time.cast(pl.Datetime("us")).dt.strftime("%FT%T%.3fZ")
    shares = {
        "feed.like": 0.45,
        "graph.follow": 0.36,
        "feed.post": 0.09,
        "feed.repost": 0.06,
        "graph.block": 0.02,
        "actor.profile": 0.01,
        "graph.listitem": 0.01,
    }
    what = d.pick(list(shares), n, list(shares.values()))

    def field(key: str, *text: Column) -> Column:
        return join(f'"{key}":"', *text, '"')

    def braced(*fields: Column) -> Column:
        return join("{", *[part for one in fields for part in (",", one)][1:], "}")

    def cid() -> Column:
        return field("cid", "bafyrei", d.letters(52, n))

    def target() -> Column:
        post = join("/app.bsky.feed.post/", d.letters(13, n))
        return braced(cid(), field("uri", "at://", d.pick(people, n), post))

    reply = braced(join('"parent":', target()), join('"root":', target()))
    oddity = d.pick([" ", "\\n\\n", ' \\"so\\" ', " 🦋 ", "’s "], n)
    post = join(
        '"langs":["en"],',
        either(d.chance(0.45, n), join('"reply":', reply, ","), ""),
        field("text", d.text(7, n), oddity, d.text(7, n)),
    )
    subject = either(
        what.str.starts_with("feed"),
        join('"subject":', target()),
        field("subject", d.pick(people, n)),
    )
    record = braced(
        field("$type", "app.bsky.", what),
        field("createdAt", stamp),
        either(what == "feed.post", post, subject),
    )
    operation = d.pick(["create", "delete", "update"], n, [0.95, 0.04, 0.01])
    head = [
        field("rev", d.letters(13, n)),
        field("operation", operation),
        field("collection", "app.bsky.", what),
        field("rkey", d.letters(13, n)),
    ]
    whole = braced(*head, join('"record":', record), cid())
    commit = either(operation == "delete", braced(*head), whole)
    did = field("did", either(d.chance(0.5, n), d.skewed(people, n), d.pick(people, n)))
    handle = field("handle", d.pick(d.words, n), ".bsky.social")
    body = either(
        d.chance(0.005, n),
        join(
            '"kind":"identity","identity":', braced(did, handle, field("time", stamp))
        ),
        join('"kind":"commit","commit":', commit),
    )
    return {"line": braced(did, join('"time_us":', time), body)}


def shapes(d: Draws, size: int) -> Table:
    """The table of Miller's manual."""
    n = size // 49
    return {
        "color": d.pick(["yellow", "red", "purple"], n),
        "shape": d.pick(["triangle", "square", "circle"], n),
        "flag": d.pick(["true", "false"], n),
        "k": np.arange(n) + 1,
        "index": d.clock(1, 11, n),
        "quantity": d.reals(50, 100, 4, n),
        "rate": d.reals(1, 10, 4, n),
    }


def clicks(d: Draws, size: int) -> Table:
    """Each user comes back for a few visits."""
    n = size // 43
    online = (np.arange(n) // 20 + d.random.integers(0, 500, n)) * 7919 % (n // 50)
    return {
        "ts": d.clock(MILLISECONDS, 2000, n),
        "user": join("u", padded(pl.Series(online), 7)),
        "event": d.pick(["view", "search", "cart", "buy"], n, [0.7, 0.26, 0.03, 0.01]),
        "page": join("/", d.text(2, n, "/")),
    }


def readings(d: Draws, size: int) -> Table:
    n = size // 30
    sensor = d.random.integers(0, 1000, n)
    return {
        "ts": d.clock(MILLISECONDS, 20, n),
        "sensor": join("sensor", padded(pl.Series(sensor), 3)),
        "value": (20 + sensor % 50 + d.random.standard_t(5, n)).round(2),
    }


def ticks(d: Draws, size: int) -> Table:
    """A row is a bid or a trade."""
    n = size // 27
    is_trade, price = d.chance(0.2, n), d.reals(10, 500, 2, n)
    return {
        "ts": d.clock(MILLISECONDS, 20, n),
        "symbol": d.skewed(d.letters(4, 5000).str.to_uppercase(), n),
        "bid": either(is_trade, None, price),
        "price": either(is_trade, price, None),
    }


TABLES: dict[str, Callable[[Draws, int], Table]] = {
    "bids": bids,
    "big": partial(joined, levels=3, value="v2"),
    "bluesky": bluesky,
    "clicks": clicks,
    "groupby": groupby,
    "hits": hits,
    "left": partial(joined, levels=3, value="v1"),
    "lineitem": lineitem,
    "orders": orders,
    "readings": readings,
    "shapes": shapes,
    "small": partial(joined, levels=1, value="v2"),
    "ticks": ticks,
}
