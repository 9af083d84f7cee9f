# yaml-language-server: $schema=../../docs/policy.schema.json
# The control centre takes only what the rover signed and encrypted, and only once.
node: ipn:20.0
at-most-once: true
rules:
  - name: decrypt telemetry
    at: delivery
    source: "ipn:10.*"
    role: acceptor
    service: confidentiality
    key: rover-enc
  - name: check telemetry
    at: delivery
    source: "ipn:10.*"
    role: acceptor
    service: integrity
    key: rover-mac
    scope: primary # so that a replay cannot be given a new timestamp
