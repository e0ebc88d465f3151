"""One module a part of `client-tests/run`; `testbed/__main__.py` says what a part has."""
