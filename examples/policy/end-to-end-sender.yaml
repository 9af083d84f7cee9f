# yaml-language-server: $schema=../../docs/policy.schema.json
# The rover signs and encrypts all that it sends to the control centre.
node: ipn:10.0
rules:
  - name: sign telemetry
    at: origin
    destination: "ipn:20.*"
    role: source
    service: integrity
    key: rover-mac
  - name: encrypt telemetry
    at: origin
    destination: "ipn:20.*"
    role: source
    service: confidentiality
    key: rover-enc
