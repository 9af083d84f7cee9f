# yaml-language-server: $schema=../../docs/policy.schema.json
# Every node of a version 6 network can use this file, with --node to say which
# it is. It checks the BAB of the node before, and adds its own.
rules:
  - name: check the hop
    at: ingress
    protocol: bsp
    role: acceptor
    service: authentication
    security-source: "ipn:[10-30].*"
  - name: protect the hop
    at: egress
    protocol: bsp
    role: source
    service: authentication
