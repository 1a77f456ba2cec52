"""Headless Chromium, which can reach loopback alone. An error or a foreign request fails the test."""

import re
import shutil
from contextlib import asynccontextmanager

from playwright.async_api import async_playwright, expect

from tests.support.needs import require

MARKUP = "<img src=x onerror=alert(1)>&amp;"  # with no slash, so that it can be a name in a topic

expect.set_options(timeout=40_000)


@asynccontextmanager
async def opened(url, *, tolerated="$^", **options):
    """`tolerated` matches the console errors that the test itself provokes."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    require(path, "Chromium is not installed")
    faults, origin = [], "/".join(url.split("/")[:3]) + "/" if url.startswith("http") else url

    async with async_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = await playwright.chromium.launch(
            executable_path=path, args=[offline, "--no-proxy-server", "--disable-gpu"]
        )
        page = await browser.new_page(**options)
        page.on("request", lambda asked: asked.url.startswith(origin) or faults.append(asked.url))
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: faults.append("a dialog opened"))
        await page.goto(url)
        yield page
        await browser.close()
    assert [fault for fault in faults if not re.search(tolerated, fault)] == []


async def drawn(page, title, name, least=2, *, broken=False):
    """A line's x and y, once it has that many points, and a break if it is to be `broken`."""
    plot = page.locator(f'.plot[aria-label="{title}"]').first
    await plot.scroll_into_view_if_needed()
    find = f"plot => plot.data?.find(line => line.name === '{name}' && line.y.length >= {least})"
    for _ in range(200):
        if (line := await plot.evaluate(find)) and (None in line["y"] or not broken):
            return line["x"], line["y"]
        await page.wait_for_timeout(200)
    raise AssertionError(f"{title} never had a line {name!r}")
