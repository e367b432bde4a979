from tests.studies.recount3.conftest import catalog, out, serve

__all__ = ["catalog", "out", "serve"]
