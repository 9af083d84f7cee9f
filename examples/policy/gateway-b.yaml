# yaml-language-server: $schema=../../docs/policy.schema.json
# The other end of gateway-a.yaml. Nodes 20 to 24 are behind this one.
node: ipn:25.0
rules:
  - name: into the tunnel
    at: egress
    source: "ipn:[20-24].*"
    destination: "ipn:[10-14].*"
    role: source
    service: confidentiality
    key: b-to-a
  - name: out of the tunnel
    at: ingress
    source: "ipn:[10-14].*"
    destination: "ipn:[20-24].*"
    role: acceptor
    service: confidentiality
    security-source: ipn:15.0
    key: a-to-b
