"""Connecting to a Dask scheduler, with an error that names what is wrong."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from sumo_queue.errors import InputError, SumoQueueError


def connect(address: str, timeout: float) -> Any:
    """A new client, which does not become the default one."""
    import distributed

    try:
        # A client that fails on a malformed address hangs as it is collected.
        distributed.comm.get_address_host(address)
        scheme, _ = distributed.comm.parse_address(address)
    except (ValueError, TypeError, AttributeError) as error:
        raise InputError(f"'{address}' is not a scheduler's address, like tcp://host:8786.") from error
    _check_tls(address, encrypted=scheme in ("tls", "wss"))
    try:
        return distributed.Client(address, timeout=timeout, set_as_default=False)
    except OSError as error:
        hint = ""
        if isinstance(error, distributed.comm.CommClosedError):
            hint = (
                " Check that your certificate and the scheduler's are signed by the same authority."
                if scheme == "tls"
                else " If the scheduler uses TLS, its address starts with tls://."
            )
        said = str(error).rstrip(".")
        raise SumoQueueError(f"Cannot reach a Dask scheduler at {address}: {said}.{hint}") from error


def _check_tls(address: str, encrypted: bool) -> None:
    from distributed import Security

    try:
        security: Any = Security()
    except ValueError as error:
        raise InputError(f"Dask's TLS settings are wrong: {error}") from error
    if security.require_encryption and not encrypted:
        raise InputError(f"Your Dask settings require encryption, so give a tls:// address, not {address}.")
    needed = {"ca-file": security.tls_ca_file, "client.cert": security.tls_client_cert}
    if unset := [f"distributed.comm.tls.{name}" for name, value in needed.items() if not value]:
        if encrypted:
            raise InputError(
                f"The scheduler at {address} needs a TLS certificate. Set {' and '.join(unset)} "
                "in your Dask settings."
            )
        return
    # Dask loads the files whatever the address is. A setting with a line break holds the file's text.
    for name, value in (needed | {"client.key": security.tls_client_key}).items():
        if value and "\n" not in value and not Path(value).is_file():
            raise InputError(f"Cannot find the TLS file {value}, which distributed.comm.tls.{name} names.")
    try:
        security.get_connection_args("client")
    except OSError as error:
        raise InputError(
            f"Cannot load the TLS certificate ({error}). Dask's distributed.comm.tls.ca-file, "
            "client.cert and client.key must be readable PEM files, and the key must be the certificate's."
        ) from error
