"""The API's interactive documentation, in a browser."""

from playwright.sync_api import expect

from tests.support.browser import quiet_page


def test_the_docs_page_runs_its_example_with_no_outside_request(service):
    with quiet_page(service.url) as page:
        page.set_default_timeout(120_000)  # Swagger UI takes many seconds over the result's schema, on a busy machine
        page.goto(f"{service.url}/docs")
        page.locator("#operations-analyses-submit_analysis .opblock-summary").click()
        page.get_by_role("button", name="Execute").click()
        expect(page.locator(".live-responses-table")).to_contain_text('"succeeded"', timeout=60_000)
