"""PyProphet's command line without DuckDB, which would download an extension to read OSW.

Run by the interpreter of PyProphet's own environment.
"""

import duckdb


def refuse(*_arguments, **_options):
    # On this error PyProphet turns to its plain SQLite reader.
    raise ModuleNotFoundError("DuckDB is switched off")


if __name__ == "__main__":
    duckdb.connect = refuse

    from pyprophet.main import cli

    cli()
