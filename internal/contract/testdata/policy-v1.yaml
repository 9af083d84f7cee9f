# Every field and every word of version 1.
# Later releases must open this file: never edit it.
version: 1
node: ipn:20.0
unmatched: pass
status-reports: true
at-most-once: ingress
reactive-fragments: true
preset: rfc6257
rules:
  - name: check
    at: [ingress, delivery]
    source: "ipn:[10-14].*"
    destination: ipn:20.0
    link: [relay, ground]
    role: verifier
    service: integrity
    target: [payload, primary, age, hop-count, previous-node, 7, "type:192"]
    protocol: bpsec
    peer: ion-4
    suite: [hmac-sha2, cose]
    algorithm: [HS384, ES384]
    key: [old, new]
    scope: [primary, target, security]
    security-source: ipn:15.0
    max-age: 30d
    no-clock: local-time
    on-missing: drop-target
    on-failure: drop-operation
  - {name: accept, at: ingress, role: acceptor, service: confidentiality, target: any, protocol: bpsec-06,
     no-clock: refuse, on-missing: pass, on-failure: drop-bundle}
  - {name: seal, at: origin, role: source, service: confidentiality, suite: aes-gcm, scope: 5, if-present: replace}
  - {name: sign, at: egress, destination: "dtn://archive", role: source, service: integrity, protocol: bsp, peer: ibrdtn,
     security-destination: "dtn://gate/", if-present: keep}
  - {name: hop, at: egress, role: source, service: authentication, protocol: sbsp-01, peer: ion-3, if-present: refuse}
  - {name: forward, at: egress, role: relay, protocol: sbsp-00}
