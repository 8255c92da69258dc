"""A broker that enforces TLS, mutual TLS, SASL and ACLs."""

import trustme
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType
from cryptography.hazmat.primitives import serialization

from layerfdr.operations.local_kafka.broker import LocalKafka, free_port

SECRET = "hunter2"
ROLES = ("worker", "producer", "subscriber", "auditor", "notifier", "operator")
#: `SPARE` is for a test to spoil.
LISTENERS = {"TLS": "SSL", "MTLS": "SSL", "SASL": "SASL_SSL", "SPARE": "SSL"}


class Secured:
    """One broker, with a listener of each kind. The plain one, and the user `admin`, may do anything."""

    def __init__(self, folder):
        self.folder, self.ports = folder, {name: free_port() for name in (*LISTENERS, "CONTROLLER")}
        ours, stranger, port = trustme.CA(), trustme.CA(), free_port()
        for name, authority in (("ours", ours), ("stranger", stranger)):
            authority.cert_pem.write_to_path(folder / f"{name}-ca.pem")
            client = authority.issue_cert("client.example", common_name="admin")
            client.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
            (folder / f"{name}.key").write_bytes(pkcs8(client, serialization.BestAvailableEncryption(SECRET.encode())))
            server = authority.issue_cert("127.0.0.1", organization_unit_name="kafka")
            (folder / f"{name}-server.pem").write_bytes(
                pkcs8(server, serialization.NoEncryption()) + server.cert_chain_pems[0].bytes()
            )
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **LISTENERS}
        users = " ".join(f'user_{name}="{SECRET}"' for name in ("admin", *ROLES))
        module, listener = "org.apache.kafka.common.security.", "listener.name.sasl."
        settings = {
            "listeners": ",".join(f"{n}://127.0.0.1:{p}" for n, p in {"PLAINTEXT": port, **self.ports}.items()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.voters": f"1@127.0.0.1:{self.ports['CONTROLLER']}",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": folder / "ours-server.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": folder / "ours-ca.pem",
            "ssl.principal.mapping.rules": "RULE:.*CN=([a-z]+).*/$1/",
            "listener.name.mtls.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            f"{listener}plain.sasl.jaas.config": f"{module}plain.PlainLoginModule required {users};",
            f"{listener}scram-sha-256.sasl.jaas.config": f"{module}scram.ScramLoginModule required;",
            f"{listener}scram-sha-512.sasl.jaas.config": f"{module}scram.ScramLoginModule required;",
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:admin",
        }
        self.kafka = LocalKafka(folder / "kafka", port, settings)

    def properties(self, way, user="admin"):
        listener = way if way in self.ports else "SASL"
        properties = {
            "bootstrap.servers": f"127.0.0.1:{self.ports[listener]}",
            "security.protocol": LISTENERS[listener],
            "ssl.ca.location": str(self.folder / "ours-ca.pem"),
        }
        if listener == "SASL":
            properties |= {"sasl.mechanism": way, "sasl.username": user, "sasl.password": SECRET}
        return properties | (self.identity("ours") if way == "MTLS" else {})

    def identity(self, name):
        files = {"ssl.certificate.location": f"{name}.pem", "ssl.key.location": f"{name}.key"}
        return {setting: str(self.folder / file) for setting, file in files.items()} | {"ssl.key.password": SECRET}


def pkcs8(certificate, encryption):
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption)


def environment(properties):
    variables = {"LAYERFDR_KAFKA_" + name.upper().replace(".", "_"): value for name, value in properties.items()}
    return variables | {"LAYERFDR_BOOTSTRAP": properties["bootstrap.servers"]}


def grant(rig, acls):
    bindings = [
        AclBinding(
            ResourceType[acl.kind.upper().replace(" ", "_").replace("CLUSTER", "BROKER")],
            acl.name.rstrip("*"),
            ResourcePatternType.PREFIXED if acl.name.endswith("*") else ResourcePatternType.LITERAL,
            f"User:{acl.role}",
            "*",
            AclOperation[acl.operation.upper().replace("CONFIGS", "_CONFIGS")],
            AclPermissionType.ALLOW,
        )
        for acl in acls
    ]
    for created in rig.admin.create_acls(bindings).values():
        created.result()
