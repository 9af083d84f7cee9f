# yaml-language-server: $schema=../../docs/policy.schema.json
# One of two gateways that encrypt between two sites, whose nodes have no security.
# Nodes 10 to 14 are behind this one. Each direction has its own key.
node: ipn:15.0
rules:
  - name: into the tunnel
    at: egress
    source: "ipn:[10-14].*"
    destination: "ipn:[20-24].*"
    role: source
    service: confidentiality
    key: a-to-b
  - name: out of the tunnel
    at: ingress
    source: "ipn:[20-24].*"
    destination: "ipn:[10-14].*"
    role: acceptor
    service: confidentiality
    security-source: ipn:25.0
    key: b-to-a
