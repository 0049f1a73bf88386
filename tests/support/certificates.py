"""TLS certificates for servers on 127.0.0.1."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key


def certificate(folder, name, authority=None):
    """The paths of a new certificate and of its key.

    It signs itself, and so is an authority, unless `authority` gives the two paths of another that signs it.
    """
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    issuer = subject
    signing_key = key
    if authority:
        issuer = x509.load_pem_x509_certificate(authority[0].read_bytes()).subject
        signing_key = load_pem_private_key(authority[1].read_bytes(), password=None)

    now = datetime.now(UTC)
    signed = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(minutes=1))
        .not_valid_after(now + timedelta(days=1))
        .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))]), critical=False)
        .add_extension(x509.BasicConstraints(ca=authority is None, path_length=None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signing_key.public_key()), critical=False)
        .sign(signing_key, hashes.SHA256())
    )

    certificate_path = folder / f"{name}.crt"
    certificate_path.write_bytes(signed.public_bytes(Encoding.PEM))
    key_path = folder / f"{name}.key"
    key_path.touch(mode=0o600)  # Postgres refuses a key that others may read
    key_path.write_bytes(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
    return certificate_path, key_path
