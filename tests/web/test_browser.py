"""One journey in a real browser, from an empty vault to a report that verifies."""

import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from auditor.study.customers import customers
from tests.support import ALDER, BIRCH, pdf_text
from tests.web.visitor import serving

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on the PATH")
def test_selling_scanning_reviewing_and_a_report_that_verifies(empty):
    table, complaints, asked = empty.save("table.csv", customers(2000, 1).iloc[:, :8]), [], []
    with serving(empty) as (server, link), sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])
        page = browser.new_page()
        page.set_default_timeout(120_000)
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: asked.append(request.url))

        def click(role, name):
            page.get_by_role(role, name=name, exact=True).first.click()

        def download(name, to):
            with page.expect_download() as started:
                click("link", name)
            started.value.save_as(empty / to)

        page.goto(link)
        click("link", "Start")
        page.get_by_label("Reference table").set_input_files(table)
        page.get_by_label("Name", exact=True).fill("customers")
        page.get_by_text("Choose the mark yourself").click()
        page.get_by_label("Strength").fill("20")
        click("button", "See the plan")
        click("button", "Register this plan")
        page.wait_for_url("**/datasets/*")

        click("link", "Buyers")
        click("link", "Add buyers")
        page.get_by_label("Names, one on each line").fill(f"{ALDER}\n{BIRCH}")
        click("button", "Add")
        click("link", BIRCH)
        page.get_by_role("main").get_by_role("link", name="Mark a table").click()
        page.get_by_label("Table to sell").set_input_files(table)
        click("button", "Mark")
        download("Download", "copy.csv")

        page.set_viewport_size({"width": 360, "height": 700})
        click("button", "Menu")
        click("link", "Check a file")
        page.get_by_label("Suspect file").set_input_files(empty.save("listing.csv", empty.read("copy.csv")[:1200]))
        page.get_by_label("Your name").fill("Ana")
        click("button", "Check the file")
        click("link", "Open the finding")
        expect(page.get_by_role("heading", name="carries the mark")).to_contain_text(BIRCH)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360

        page.get_by_label("Reason").fill("It is our listing.")
        for key in ("Tab", "Tab", "Enter"):
            page.keyboard.press(key)
        page.get_by_text("The finding is confirmed.").wait_for()
        click("button", "Make the report")
        download("Download", "report.pdf")
        browser.close()
        server.terminate()
        assert (server.wait(30), server.stdout.read()) == (0, "")

    assert not complaints and all(url.startswith(link.partition("enter")[0]) for url in asked)
    empty.json("vault", "certificate", "--out", "root.pem")
    facts = empty.json("verify", "report.pdf", "--trust", "root.pem")["document"]
    assert (facts["buyer"], facts["exhibit"]["path"], facts["exhibit"]["operator"]) == (BIRCH, "listing.csv", "Ana")
    assert "Adopted by Ana" in pdf_text(empty / "report.pdf")
