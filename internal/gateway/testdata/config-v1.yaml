# Every field of version 1.
# Later releases must open this file: never edit it.
version: 1
node: ipn:15.0
keys: [keys.jwks, more/keys.pem]
trust: [ca.pem, more/ca.der]
deny: revoked.crl
policy: policy.yaml
store: queue
store-key: secrets/store.key
admin: 127.0.0.1:9556
strict: true
links:
  - {name: lab, listen: "tcpcl3://127.0.0.1:4556", local: true, node: ipn:10.0}
  - name: ground
    connect: tcpcl4://127.0.0.1:4557
    node: ipn:25.0
    max-size: 64MiB
    tls: {cert: node.pem, key: node.key, trust: ca.pem}
  - {name: drop, connect: "dir://media/out"}
  - {name: s, listen: "stcp://127.0.0.1:4558", peer: ion-4}
  - {name: m, listen: "mtcp://127.0.0.1:4559"}
  - {name: u, connect: "udp://127.0.0.1:4560", max-size: 1400}
routes:
  - {destination: ipn:10.0, link: lab}
  - {destination: "ipn:[20-24].*", link: ground, convert: bpsec}
  - {destination: "dtn://archive", link: drop}
limits:
  connections: 8
  idle: 90s
  bundle-size: 2GB
  reassembly: 32MiB
  store: 1TiB
  remembered: 5000
  min-retry: 100ms
  max-retry: 1d
  blocks: 32
  block-size: 64KiB
  fragments: 1000
  targets: 12
  nesting: 4
  trial-keys: 3
  recipients: 5
  unstreamed: 2MiB
