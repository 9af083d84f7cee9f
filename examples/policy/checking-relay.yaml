# yaml-language-server: $schema=../../docs/policy.schema.json
# A relay that spends its link only on what the rover signed, and leaves the
# signature for the destination. Commands to the rover pass unchecked.
node: ipn:30.0
rules:
  - name: signed telemetry
    at: ingress
    source: "ipn:10.*"
    role: verifier
    service: integrity
    key: rover-mac
  - name: commands
    at: ingress
    link: ground
    source: "ipn:20.*"
    destination: "ipn:10.*"
    role: relay
