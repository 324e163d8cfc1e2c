from mspd_pipeline_tests.commands.small_book import book, portfolio, refreshed

__all__ = ["book", "portfolio", "refreshed"]
