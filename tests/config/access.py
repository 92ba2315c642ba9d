"""The shipped Mosquitto files, with the certificates and passwords that an operator adds to them."""

import re
import shutil
import subprocess
from pathlib import Path

import trustme

from tests.servers import tool

ROOT = Path(__file__).parents[2]
SHIPPED = ROOT / "config/mosquitto"
USERS = [*re.findall(r"^user (.+)", (SHIPPED / "dispatchd.acl").read_text(), re.MULTILINE), "stranger"]
"""The stranger has a password, but no place in the access list."""


def password(user):
    return f"{user}-s3cret"


def install(folder, host="127.0.0.1"):
    """Fills a folder as /etc/mosquitto, and gives the authority that signed the broker's certificate."""
    for name in ("conf.d", "certs", "ca_certificates"):
        (folder / name).mkdir(parents=True)
    shutil.copy(SHIPPED / "dispatchd.conf", folder / "conf.d")
    shutil.copy(SHIPPED / "dispatchd.acl", folder)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca_certificates/clients.crt")
    issue(authority, host, folder / "certs/broker")
    (folder / "dispatchd.passwords").write_text("".join(f"{user}:{password(user)}\n" for user in USERS))
    subprocess.run([tool("mosquitto_passwd"), "-U", folder / "dispatchd.passwords"], check=True)
    return authority


def issue(authority, name, stem):
    certificate = authority.issue_cert(name)
    certificate.cert_chain_pems[0].write_to_path(stem.with_suffix(".crt"))
    certificate.private_key_pem.write_to_path(stem.with_suffix(".key"))
    return {"cert_file": stem.with_suffix(".crt"), "key_file": stem.with_suffix(".key")}
